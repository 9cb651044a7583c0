"""One job at a time holds an output folder. The system frees a killed job's lock by itself."""

import errno
import os
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from morphchain.files.disk.long_paths import unlimited
from morphchain.spelling import printable

_NAME = ".morphchain-lock"
_LONGEST_NOTE = 300
_TAKEN = errno.EACCES, errno.EAGAIN, errno.EDEADLK


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """A folder that cannot be written needs no lock: the job will say what is wrong with it."""
    new = list(takewhile(lambda path: not path.exists(), [folder, *folder.parents]))
    handle = _taken(path := unlimited(folder) / _NAME, folder)
    try:
        yield
    finally:
        if handle is not None:
            _release(path, handle)
        with suppress(OSError):  # those that the job has left empty
            for made in new:
                made.rmdir()


def _taken(path: Path, folder: Path) -> int | None:
    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            handle = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
        except OSError:
            return None
        try:
            _lock(handle)
        except OSError as error:
            if error.errno in _TAKEN:
                os.lseek(handle, 0, os.SEEK_SET)
                holder = printable(os.read(handle, _LONGEST_NOTE).decode(errors="replace").strip())
                os.close(handle)
                raise RuntimeError(
                    f"another job is writing to {folder}: {holder or 'it has just started'}. "
                    "Wait for it, or choose another folder"
                ) from None
            # Else the disk, as some on a network, has no locks.
        with suppress(FileNotFoundError):  # the last holder may have removed it meanwhile
            if os.path.samestat(path.stat(), os.fstat(handle)):
                break
        os.close(handle)
    with suppress(OSError):
        who = f"process {os.getpid()} on {socket.gethostname()}, since {time.strftime('%F %T')}"
        os.lseek(handle, 0, os.SEEK_SET)
        os.write(handle, who.encode().ljust(_LONGEST_NOTE)[:_LONGEST_NOTE])
    return handle


if sys.platform == "win32":
    import msvcrt

    def _lock(handle: int) -> None:
        """A byte beyond the note, since others cannot read what is locked."""
        os.lseek(handle, _LONGEST_NOTE, os.SEEK_SET)
        msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)

    def _release(path: Path, handle: int) -> None:
        """An open file cannot be removed here, so it stays if the next job has it already."""
        os.close(handle)
        with suppress(OSError):
            path.unlink()

else:
    import fcntl

    def _lock(handle: int) -> None:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(path: Path, handle: int) -> None:
        with suppress(OSError):
            path.unlink()
        os.close(handle)
