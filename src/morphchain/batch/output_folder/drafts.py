"""An output is written under a hidden name beside its place, and renamed when it is complete."""

import errno
import hashlib
import os
import shutil
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from morphchain.files.disk.flushing import flush_all
from morphchain.files.disk.long_paths import unlimited

_PREFIX = ".morphchain-"
_OF_ONE_NAME = (
    errno.EEXIST,
    errno.EILSEQ,
    errno.EINVAL,
    errno.EISDIR,
    errno.ENAMETOOLONG,
    errno.ENOTDIR,
)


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


class OutputError(OSError):
    """The output folder takes nothing more, so the job stops."""


@contextmanager
def writing(target: Path) -> Iterator[None]:
    """Blames the output, by its own name and not a draft's, for what goes wrong on the disk."""
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        problem = f"{target} cannot be written: {error.strerror or f'is the disk full? {error}'}"
        raise (ValueError if error.errno in _OF_ONE_NAME else OutputError)(problem) from error


def check_writable(target: Path) -> None:
    """Without writing, so that a dry run can tell too."""
    folder = next(parent for parent in target.absolute().parents if os.path.lexists(parent))
    if folder.is_dir() and not os.access(folder, os.W_OK | os.X_OK):
        raise OutputError(f"{target} cannot be written: {folder} is read-only")
    if folder.is_dir() and (usage := shutil.disk_usage(folder)).total and not usage.free:
        raise OutputError(f"{target} cannot be written: the disk is full")


@contextmanager
def draft_of(target: Path) -> Iterator[Path]:
    """A name that nothing else uses, and under which nothing is left."""
    unlimited(target.parent).mkdir(parents=True, exist_ok=True)
    draft = unlimited(target).with_name(f"{_stem(target)}.{uuid.uuid4().hex[:12]}.draft")
    try:
        yield draft
    finally:
        remove(draft)


def tile_folder_of(target: Path, job: str) -> Path:
    """The folder for a large image's finished tiles, which a rerun of the same job finds again."""
    return unlimited(target).with_name(f"{_stem(target)}.{_digest(job)}.tiles")


def publish(draft: Path, target: Path, overwrite: bool) -> None:
    """Its content is on the disk first, or a power cut could leave a bad output under the name."""
    flush_all(draft)
    if os.path.lexists(target) and not overwrite:
        raise ValueError(f"{target} has appeared meanwhile. To replace it, pass --overwrite")
    if not (draft.is_dir() and os.path.lexists(target)):
        with _unless_open(target):
            draft.replace(target)
        return
    with draft_of(target) as old:  # a folder cannot replace another in one step
        with _unless_open(target):
            target.rename(old)
        try:
            draft.rename(target)
        except OSError:
            old.rename(target)
            raise


@contextmanager
def _unless_open(target: Path) -> Iterator[None]:
    """The folder has just taken a draft, so the fault lies with this one name."""
    try:
        yield
    except PermissionError:
        raise ValueError(
            f"{target} cannot be replaced. If it is open in another program, close it there"
        ) from None


def sweep(targets: Iterable[Path], suffixes: tuple[str, ...]) -> None:
    """Removes what killed jobs left for these outputs."""
    stems = defaultdict(set)
    for target in targets:
        stems[target.parent].add(_stem(target))
    for folder, ours in stems.items():
        for path in unlimited(folder).glob(f"{_PREFIX}*"):
            if path.suffix in suffixes and path.name.rsplit(".", 2)[0] in ours:
                remove(path)
