"""One size of nuclei for a whole job, so that its wells can be compared.

It is read from a fixed sample of the inputs, and kept in the output folder for later runs.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from math import prod
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from morphchain.batch.images.processing import Process
from morphchain.batch.inputs import Entry
from morphchain.batch.output_folder import records
from morphchain.batch.pools import TaskPool
from morphchain.batch.settings import Settings
from morphchain.batch.tables.csv_files import write_text
from morphchain.engines.dispatch import Placement
from morphchain.nuclei.in_tiles import blocks_of, survey_of_box
from morphchain.nuclei.search import rounded
from morphchain.nuclei.survey import Survey, quantile
from morphchain.pipelines.parameters import Length
from morphchain.pipelines.pipeline import Pipeline
from morphchain.pipelines.step import Step
from morphchain.pipelines.wiring import UnknownChannelError
from morphchain.tiling.boxes import items_in, whole

Item = TypeVar("Item")

_KEPT = ".morphchain-radius.json"
_SAMPLED_INPUTS = 12
_SAMPLED_SERIES = 4  # of an input, or more where few inputs hold a whole plate
_SAMPLED_BLOCKS = 4  # of an image, that show nuclei
_MOST_BLOCKS = 48  # that are tried
_ENOUGH_BLOBS = 20  # for an image to have a full say, which one with a flake of dust has not


class Reading(NamedTuple):
    """The radius that one image shows."""

    pixels: float
    micrometres: float | None
    say: int


class Sizing(NamedTuple):
    pipeline: Pipeline  # with the radius in it
    radius: str | None = None
    remark: str | None = None


def spread(items: Sequence[Item]) -> Iterator[Item]:
    """All, in an order in which the first few, however many, lie evenly among them."""
    places = np.argsort((np.arange(len(items)) * (5**0.5 - 1) / 2 + 0.5) % 1, kind="stable")
    return (items[place] for place in np.argsort(places, kind="stable").tolist())


def place_of_nuclei(steps: Iterable[Step]) -> int | None:
    names = [step.operation.name for step in steps]
    return names.index("find_nuclei") if "find_nuclei" in names else None


def reading(process: Process, workers: int | None) -> Reading | None:
    """From some blocks of what the step `find_nuclei` is given. None if they show no object."""
    if (place := place_of_nuclei(process.settings.pipeline)) is None:
        return None
    pixels, axes = process.input_of(place, workers), process.geometry.axes
    is_light = process.settings.pipeline.steps[place].values["light_background"]
    boxes = [box for item in items_in(whole(pixels), axes) for box in blocks_of(item, axes)]
    placement = Placement.of(process.settings.device, workers)
    tried = map(partial(survey_of_box, pixels, axes, is_light, placement), spread(boxes))
    found = (one for one in islice(tried, _MOST_BLOCKS) if len(one.blobs))
    if not (parts := list(islice(found, _SAMPLED_BLOCKS))):
        return None
    survey, sizes = Survey.merged(parts), process.micrometres
    radius, say = survey.radius or 0, min(len(survey.blobs), _ENOUGH_BLOBS)
    return Reading(radius, radius * prod(sizes[-2:]) ** 0.5 if sizes else None, say)


def check_channels(entries: Sequence[Entry], settings: Settings) -> None:
    """Raises once, where every file of a plate would fail for the same reason."""
    errors = []
    for entry in islice(spread(entries), _SAMPLED_INPUTS):
        try:
            Process.of(entry.contents().images[0], settings)
        except UnknownChannelError as error:
            errors.append(f"{entry.source.name}: {error}")
        except Exception:  # the job itself names what else is wrong with a file
            continue
        else:
            return
    if errors:
        raise ValueError(errors[0])


def sized(entries: Sequence[Entry], settings: Settings, folder: Path, pool: TaskPool) -> Sizing:
    place, steps = place_of_nuclei(settings.pipeline), list(settings.pipeline)
    if place is None:
        return Sizing(settings.pipeline)
    if (given := steps[place].values["radius"]) != "auto":
        return Sizing(settings.pipeline, str(given))
    facts = [*map(str, steps[:place]), steps[place].values["light_background"]]
    facts += filter(None, [steps[place].input])
    # A radius that was read from these files one by one came from all their channels.
    facts += ["joined"] * any(entry.stack and entry.stack.address.instrument for entry in entries)
    key = hashlib.sha256(json.dumps([facts, records.options_of(settings)]).encode()).hexdigest()
    kept, origin = _kept(folder), "as in the earlier run into this folder"
    if key not in kept:
        if not (readings := _readings(entries, settings, pool)):
            return Sizing(settings.pipeline)
        kept[key] = str(typical(readings))
        origin = f"read from {len(readings)} image{'s' * (len(readings) > 1)}"
        if not settings.dry_run:
            write_text(folder / _KEPT, [json.dumps(kept)], "ascii")
    steps[place] = steps[place].replace(radius=kept[key])
    shown = kept[key].replace("um", " µm") if "um" in kept[key] else f"{kept[key]} pixels"
    remark = f"A typical nucleus has a radius of {shown}, {origin} (--radius {kept[key]})."
    return Sizing(Pipeline(steps), kept[key], remark)


def _kept(folder: Path) -> dict[str, str]:
    """Nothing, if the file is damaged."""
    with suppress(OSError, ValueError, AttributeError):
        radii = json.loads((folder / _KEPT).read_bytes()).items()
        lengths = {key: Step("find_nuclei", radius=text).values["radius"] for key, text in radii}
        return {key: str(one) for key, one in lengths.items() if isinstance(one, Length)}
    return {}


def _readings(entries: Sequence[Entry], settings: Settings, pool: TaskPool) -> list[Reading]:
    """More inputs are tried for as long as all have been empty."""
    waiting = spread(sorted((one.absolute() for one in entries), key=lambda one: one.source.parts))
    readings: list[Reading] = []
    while not readings and (sample := list(islice(waiting, _SAMPLED_INPUTS))):
        series = max(_SAMPLED_SERIES, -(-_SAMPLED_INPUTS // len(sample)))
        threads, _ = pool.share(len(sample))
        task = partial(_of_input, replace(settings, device="cpu"), threads, series)
        with closing(pool.each(task, sample, len(sample))) as ended:
            readings = [one for _, future in ended for one in future.result()]
    return readings


def _of_input(settings: Settings, workers: int, most: int, entry: Entry) -> list[Reading]:
    try:
        images = spread(entry.contents().images)
        readings = (reading(Process.of(image, settings), workers) for image in images)
        return list(islice(filter(None, readings), most))
    except Exception:  # the job itself names what is wrong with a file
        return []


def typical(readings: Sequence[Reading]) -> Length:
    """In micrometres if all have them, which then also suits another magnification."""
    pixels, micrometres, says = zip(*readings, strict=True)
    radii, unit = (micrometres, "um") if all(micrometres) else (pixels, None)
    radius = rounded(quantile(np.array(radii), np.array(says)))
    return Length((int(radius) if radius.is_integer() else radius,), unit)
