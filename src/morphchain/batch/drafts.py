"""An output is written under a hidden name beside its place, and renamed when it is complete."""

import hashlib
import os
import shutil
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX = ".morphchain-"


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:12]


def _stem(target: Path) -> str:
    return f"{_PREFIX}{_digest(target.name)}"


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


@contextmanager
def draft_of(target: Path) -> Iterator[Path]:
    """A name that nothing else uses, and under which nothing is left."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f"{_stem(target)}.{uuid.uuid4().hex[:12]}.draft")
    try:
        yield draft
    finally:
        remove(draft)


def tile_folder_of(target: Path, job: str) -> Path:
    """The folder for a large image's finished tiles, which a rerun of the same job finds again."""
    return target.with_name(f"{_stem(target)}.{_digest(job)}.tiles")


def publish(draft: Path, target: Path, overwrite: bool) -> None:
    if os.path.lexists(target) and not overwrite:
        raise ValueError(f"{target} has appeared meanwhile. To replace it, pass --overwrite")
    if not (draft.is_dir() and os.path.lexists(target)):
        draft.replace(target)
        return
    with draft_of(target) as old:  # a folder cannot replace another in one step
        target.rename(old)
        try:
            draft.rename(target)
        except OSError:
            old.rename(target)
            raise


def sweep(targets: Iterable[Path], suffixes: tuple[str, ...]) -> None:
    """Removes what killed jobs left for these outputs."""
    stems = defaultdict(set)
    for target in targets:
        stems[target.parent].add(_stem(target))
    for folder, ours in stems.items():
        for path in folder.glob(f"{_PREFIX}*"):
            if path.suffix in suffixes and path.name.rsplit(".", 2)[0] in ours:
                remove(path)
