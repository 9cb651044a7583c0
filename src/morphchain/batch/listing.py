"""Lists the images among the files, folders and globs that a job is given."""

import glob
import re
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from morphchain.files import formats

_LITTER = {"thumbs.db", "ehthumbs.db", "desktop.ini", "__macosx", "$recycle.bin", "@eadir"}


class Listed(NamedTuple):
    given: Path  # as the user would write it
    root: Path  # the folder whose layout its output keeps

    @property
    def name(self) -> str:
        return self.given.relative_to(self.root).as_posix()


def _is_litter(name: str) -> bool:
    return name.startswith(".") or name.lower() in _LITTER


def identity(path: Path) -> object:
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
    elif (key := identity(folder)) not in seen:
        seen.add(key)
        for path in sorted(folder.iterdir()):
            if not _is_litter(path.name):
                yield from _within(path, seen)


def _expanded(given: str, output: Path | None) -> Iterator[tuple[Path, Path, bool]]:
    """Each file, the folder whose layout it keeps, and whether it was named."""
    path = Path(given).expanduser()
    outputs = identity(output) if output else None
    seen = {outputs}
    if path.is_dir() and not formats.is_store(path):
        if identity(path) in seen:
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
            apart = (_is_litter(p.name) or identity(p) == outputs for p in [match, *above])
            if not any(apart) and not any(map(formats.is_store, above)):
                yield from ((file, fixed, False) for file in _within(match, seen))


def _is_excluded(path: Path, root: Path, globs: Sequence[str]) -> bool:
    """Compares the globs with its name, its folders' names and its path."""
    inner = path.relative_to(root)
    patterns = [text.lower().replace("\\", "/").rstrip("/") for text in globs]
    names = [name.lower() for name in (*inner.parts, inner.as_posix())]
    if any(fnmatchcase(path.as_posix().lower(), text) for text in patterns if "/" in text):
        return True
    return any(fnmatchcase(name, text) for name in names for text in patterns)


def listed(
    inputs: Iterable[str], output: Path | None = None, exclude: Sequence[str] = ()
) -> tuple[dict[Path, Listed], list[Path]]:
    """Gives the images by their absolute paths, and the other files that lie in their folders."""
    images: dict[Path, Listed] = {}
    others: dict[Path, None] = {}
    for given in inputs:
        for source, root, is_named in _expanded(given, output):
            if _is_excluded(source, root, exclude):
                continue
            if is_named or (formats.can_read(source) and not formats.is_pickle(source)):
                images.setdefault(source.absolute(), Listed(source, root))
            else:
                others[source] = None
    return images, list(others)
