"""Finds the inputs, and gives each an output of its own that is none of them."""

import glob
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from morphchain.files import formats

_LITTER = {"thumbs.db", "ehthumbs.db", "desktop.ini", "__macosx", "$recycle.bin", "@eadir"}


class Entry(NamedTuple):
    source: Path
    target: Path


def _is_litter(name: str) -> bool:
    return name.startswith(".") or name.lower() in _LITTER


def _identity(path: Path) -> object:
    """The same for every name of one file."""
    try:
        state = path.stat()
    except OSError:
        return path.resolve()
    return (state.st_dev, state.st_ino) if state.st_ino else path.resolve()


def _within(folder: Path, seen: set[object]) -> Iterator[Path]:
    """A Zarr store is one input. Links are followed, but never round in a circle."""
    if not folder.is_dir() or formats.is_store(folder):
        yield folder
    elif (identity := _identity(folder)) not in seen:
        seen.add(identity)
        for path in sorted(folder.iterdir()):
            if not _is_litter(path.name):
                yield from _within(path, seen)


def _expanded(given: str, output: Path) -> Iterator[tuple[Path, Path, bool]]:
    """Each file, the folder whose layout it keeps, and whether it was named."""
    path, seen = Path(given).expanduser(), {_identity(output)}
    if path.is_dir() and not formats.is_store(path):
        if _identity(path) in seen:
            raise ValueError(f"{given} is both an input and the output folder: choose another")
        yield from ((file, path, False) for file in _within(path, seen))
    elif path.exists():
        if not _is_litter(path.name):
            yield path, path.parent, True
    else:
        fixed = Path(*takewhile(lambda part: not re.search(r"[*?[]", part), path.parts))
        matches = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        if not matches:
            raise FileNotFoundError(f"nothing is found at {given}")
        for match in matches:
            above = [fixed / folder for folder in match.relative_to(fixed).parents[:-1]]
            apart = (
                _is_litter(p.name) or _identity(p) == _identity(output) for p in [match, *above]
            )
            if not any(apart) and not any(map(formats.is_store, above)):
                yield from ((file, fixed, False) for file in _within(match, seen))


def find(inputs: Iterable[str], output: Path, format: str | None) -> tuple[list[Entry], list[Path]]:
    """The work, and the files in folders that are no images."""
    entries: dict[Path, Entry] = {}
    ignored: dict[Path, None] = {}
    for given in inputs:
        for source, root, is_named in _expanded(given, output):
            if is_named or formats.can_read(source):
                name = formats.output_name(source, format)
                target = (output / source.relative_to(root)).parent / name
                entries.setdefault(source.absolute(), Entry(source, target))
            else:
                ignored[source] = None
    if not entries:
        raise ValueError(f"no image is among the inputs. Those are: {formats.READABLE}")
    _check_apart(list(entries.values()))
    return list(entries.values()), list(ignored)


def _check_apart(entries: list[Entry]) -> None:
    sources = {_identity(entry.source): entry.source for entry in entries}
    holders = {folder for entry in entries for folder in entry.source.resolve().parents}
    owners: dict[str, Path] = {}
    for source, target in entries:
        place = target.resolve()
        if place in holders or any(_identity(path) in sources for path in (place, *place.parents)):
            raise ValueError(f"the output {target} would overwrite an input: choose another folder")
        # Disks on Windows and macOS take these for one name.
        name = unicodedata.normalize("NFC", str(place)).casefold()
        if (other := owners.setdefault(name, source)) != source:
            raise ValueError(
                f"{other} and {source} would both be written to {target}. "
                "Give a folder above both, or run them to separate output folders"
            )
