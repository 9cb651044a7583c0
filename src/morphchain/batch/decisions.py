"""What a job reads from a sample of its images, and then applies to all of them.

Each decision is kept in the output folder, so that images that are added later are treated alike.
"""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from morphchain.batch.images.processing import Process
from morphchain.batch.inputs import Entry
from morphchain.batch.output_folder import records
from morphchain.batch.pools import TaskPool
from morphchain.batch.settings import Settings
from morphchain.batch.tables.csv_files import write_text
from morphchain.files.disk.long_paths import unlimited

Item = TypeVar("Item")

SAMPLED_INPUTS = 12
EARLIER = "as in the earlier run into this folder"

_SAMPLED_SERIES = 4  # of an input, or more where few inputs hold a whole plate


def spread(items: Sequence[Item]) -> Iterator[Item]:
    """Gives all, in an order in which the first few, however many, lie evenly among them."""
    places = np.argsort((np.arange(len(items)) * (5**0.5 - 1) / 2 + 0.5) % 1, kind="stable")
    return (items[place] for place in np.argsort(places, kind="stable").tolist())


def key_for(facts: list[Any], entries: Sequence[Entry], settings: Settings) -> str:
    """Hashes all that a decision depends on, but for the pixels."""
    # What was read from these files one by one came from all of their channels.
    if any(entry.stack and entry.stack.address.instrument for entry in entries):
        facts = [*facts, "joined"]
    return hashlib.sha256(json.dumps([facts, records.options_of(settings)]).encode()).hexdigest()


def kept_in(path: Path, is_valid: Callable[[Any], bool]) -> dict[str, str]:
    """Reads the decisions by their keys. A damaged file holds none."""
    with suppress(OSError, ValueError, AttributeError):
        stored = json.loads(unlimited(path).read_bytes())
        return {key: text for key, text in stored.items() if is_valid(text)}
    return {}


def keep(path: Path, decisions: dict[str, str], settings: Settings) -> None:
    if not settings.dry_run:
        write_text(unlimited(path), [json.dumps(decisions)], "ascii")


def sampled(
    reading: Callable[[Process, int], Item | None],
    entries: Sequence[Entry],
    settings: Settings,
    pool: TaskPool,
) -> list[Item]:
    """Reads a fixed sample of the images. More are tried for as long as none has given anything."""
    in_order = sorted((entry.absolute() for entry in entries), key=lambda entry: entry.source.parts)
    waiting = spread(in_order)
    readings: list[Item] = []
    while not readings and (sample := list(islice(waiting, SAMPLED_INPUTS))):
        series = max(_SAMPLED_SERIES, -(-SAMPLED_INPUTS // len(sample)))
        threads, _ = pool.share(len(sample))
        task = partial(_of_an_input, reading, replace(settings, device="cpu"), threads, series)
        with closing(pool.each(task, sample, len(sample))) as ended:
            readings = [found for _, future in ended for found in future.result()]
    return readings


def _of_an_input(
    reading: Callable[[Process, int], Item | None],
    settings: Settings,
    workers: int,
    most: int,
    entry: Entry,
) -> list[Item]:
    try:
        images = spread(entry.contents().images)
        readings = (reading(Process.of(image, settings), workers) for image in images)
        return list(islice(filter(None, readings), most))
    except Exception:  # the job itself names what is wrong with a file
        return []
