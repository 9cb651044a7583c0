"""How the CPU engine is compiled: as small C functions that call each other by address.

Numba optimises a callee again inside every caller, so one large kernel would take several times as
long to compile, and would compile operations that a call does not need.
"""

import os
import threading
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic as numba_intrinsic

# The last argument of every routine: a null pointer, whose only use is its type.
Pixel = Any
Routine = Callable[[int, int, Pixel], None]
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "_nrt": False}

_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child forked during a compilation would wait forever
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def compiled(routine: Routine, dtype: np.dtype[Any]) -> Any:
    """The routine for this pixel type, with its `.address` and `.ctypes`."""
    with _lock:  # one copy only: tables keep its address, and the cache keeps it alive
        return _compile(routine, dtype)


@cache
def _compile(routine: Callable[..., None], dtype: np.dtype[Any]) -> Any:
    # Numba's disk cache goes by name, and notices a change only in the routine's own file.
    routine.__qualname__ = f"{routine.__name__}_{_sources_digest()}"
    signature = types.void(types.int64, types.int64, types.CPointer(numba.from_dtype(dtype)))
    try:
        return numba.cfunc(signature, cache=True, **_OPTIONS)(routine)
    except (RuntimeError, OSError):  # no folder for the cache can be written
        return numba.cfunc(signature, **_OPTIONS)(routine)


@cache
def _sources_digest() -> str:
    """Of the files that compiled routines take code, constants or layouts from."""
    package = Path(__file__).parents[2]
    patterns = ("engines/cpu/*.py", "engines/operands.py", "program/*.py")
    paths = sorted(path for pattern in patterns for path in package.glob(pattern))
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A function in LLVM's instructions: `definition` returns a signature and an emitter."""
    return cast(Callable[..., Any], numba_intrinsic(definition))


def inlined(function: Function) -> Function:
    """A piece of a routine, which Numba copies into it before compiling either."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
