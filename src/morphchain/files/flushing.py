"""Forces files onto the disk, so that what a later step relies on survives a power cut."""

import errno
import os
from collections.abc import Iterable
from pathlib import Path

# Some network disks cannot be asked, and Windows cannot open a folder.
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)


def flush(paths: Iterable[Path]) -> None:
    """For a folder, that is its list of names."""
    for path in paths:
        if os.name == "nt" and path.is_dir():
            continue
        handle = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        try:
            os.fsync(handle)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
        finally:
            os.close(handle)


def flush_all(path: Path) -> None:
    """A file, or a folder with all that is in it."""
    flush([*path.rglob("*"), path] if path.is_dir() else [path])
