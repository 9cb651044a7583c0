"""Finds the inputs, and gives each an output of its own that is none of them."""

import glob
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from morphchain.batch.images.partners import Partners, with_labels
from morphchain.batch.settings import Settings
from morphchain.files import formats, stacks
from morphchain.files.images import Contents
from morphchain.files.stacks import Pattern, Stack

_LITTER = {"thumbs.db", "ehthumbs.db", "desktop.ini", "__macosx", "$recycle.bin", "@eadir"}


class Entry(NamedTuple):
    source: Path
    target: Path
    stack: Stack | None = None  # of which the source is the first file
    labels: Path | None = None

    @property
    def files(self) -> Sequence[Path]:
        """Those of its stack, if any."""
        return self.stack.files if self.stack else ()

    def contents(self) -> Contents:
        found = stacks.read(self.stack, formats.read) if self.stack else formats.read(self.source)
        return with_labels(found, self.source, self.labels) if self.labels else found

    def absolute(self) -> "Entry":
        """For workers, which have working directories of their own."""
        paths = self.source.absolute(), self.target.absolute()
        return Entry(*paths, self.stack, self.labels and self.labels.absolute())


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


def _is_excluded(path: Path, root: Path, globs: Sequence[str]) -> bool:
    """By its name, that of a folder above it, or its path: whole, or within the input."""
    inner = path.relative_to(root)
    patterns = [one.lower().replace("\\", "/").rstrip("/") for one in globs]
    names = [name.lower() for name in (*inner.parts, inner.as_posix())]
    if any(fnmatchcase(path.as_posix().lower(), one) for one in patterns if "/" in one):
        return True
    return any(fnmatchcase(name, one) for name in names for one in patterns)


def find(
    inputs: Iterable[str], output: Path, settings: Settings, exclude: Sequence[str]
) -> tuple[list[Entry], list[Path]]:
    """The work, and the files in folders that are no images or belong to no stack."""
    pattern = None if settings.stack is None else Pattern(settings.stack)
    found: dict[Path, tuple[Path, Path]] = {}
    ignored: dict[Path, None] = {}
    for given in inputs:
        for source, root, is_named in _expanded(given, output):
            if _is_excluded(source, root, exclude):
                continue
            if (is_named or formats.can_read(source)) and (not pattern or pattern.matches(source)):
                found.setdefault(source.absolute(), (source, root))
            else:
                ignored[source] = None
    if partners := None if settings.labels is None else Partners(settings.labels):
        taken = {_identity(one) for path in found if (one := partners.of(path)) != path}
        for path in list(found):
            if _identity(path) in taken or partners.may_hold_labels(path):
                ignored[found.pop(path)[0]] = None
    if not found and pattern:
        example = f", such as {next(iter(ignored)).name}" if ignored else ""
        raise ValueError(f"no file fits the pattern {settings.stack!r}{example}")
    if not found:
        raise ValueError(f"no image is among the inputs. Those are: {formats.READABLE}")
    if pattern:
        joined = pattern.stacks(found)
        entries = [_stacked(one, *found[one.files[0]], output, settings.format) for one in joined]
    else:
        entries = [
            Entry(
                source,
                (output / source.relative_to(root)).parent
                / formats.output_name(source, settings.format),
            )
            for source, root in found.values()
        ]
    if partners:
        entries = [one._replace(labels=_labels_of(one, partners)) for one in entries]
        used = {_identity(one.labels) for one in entries if one.labels}
        ignored = {path: None for path in ignored if _identity(path) not in used}
    _check_apart(entries, settings)
    return entries, list(ignored)


def _stacked(stack: Stack, first: Path, root: Path, output: Path, format: str | None) -> Entry:
    is_inside = stack.name.parent.is_relative_to(root.absolute())
    folder = output / stack.name.parent.relative_to(root.absolute()) if is_inside else output
    return Entry(
        first, folder / (stack.name.name + formats.WRITERS[format or "ome-tiff"].suffix), stack
    )


def _labels_of(entry: Entry, partners: Partners) -> Path:
    labels = partners.of(entry.stack.name if entry.stack else entry.source, bool(entry.stack))
    if _identity(labels) == _identity(entry.source):
        raise ValueError(f"--labels would take {entry.source} for its own labels")
    return labels


def _check_apart(entries: list[Entry], settings: Settings) -> None:
    files = (file for one in entries for file in (one.stack.files if one.stack else [one.source]))
    sources = set(map(_identity, [*files, *(one.labels for one in entries if one.labels)]))
    holders = {folder for entry in entries for folder in entry.source.resolve().parents}
    owners: dict[str, Path] = {}
    for source, target in (
        (one.source, path)
        for one in entries
        for path in (one.target, *settings.beside(one.target).values())
    ):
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
