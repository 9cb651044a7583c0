"""Loads CuPy, chooses the GPU on which it works, and fetches small results from there."""

import os
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from math import prod
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.gpu_errors import INSTALL, GpuError, NoGpuError, translated

# Pinned memory needs a limit, because CuPy keeps what it has pinned.
_MOST_PINNED_BYTES = 256 << 20


_Result = TypeVar("_Result")


def once(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Cache a function's results. Threads that ask for the same one wait for the first of them."""
    results: dict[Hashable, _Result] = {}
    locks: dict[Hashable, threading.RLock] = {}
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=locks.clear)  # Their holders are not in the child.

    @wraps(function)
    def locked(*arguments: Hashable) -> _Result:
        if arguments not in results:
            with locks.setdefault(arguments, threading.RLock()):
                if arguments not in results:
                    results[arguments] = function(*arguments)
        return results[arguments]

    locked.cache_clear = results.clear  # type: ignore[attr-defined]
    return locked


def load_cupy() -> Any:
    """Import CuPy, or raise an error that says how to install it."""
    try:
        import cupy
    except ImportError as error:
        if error.name == "cupy":
            raise NoGpuError(f"device needs CuPy, which is not installed. {INSTALL}") from None
        raise GpuError(f"CuPy does not load: {error}\n{INSTALL}") from error
    return cupy


@contextmanager
def current(gpu: int) -> Iterator[None]:
    """Make a GPU the current one. Its failures inside become GpuError or MemoryError."""
    with translated(f"GPU {gpu} failed"), load_cupy().cuda.Device(gpu):
        yield


def pinned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Allocate a host array, in pinned memory if possible.

    A transfer runs while the host works on only if its memory cannot be paged out.
    """
    size = prod(shape)
    if 0 < size * dtype.itemsize <= _MOST_PINNED_BYTES:
        # If no pinned memory is left, ordinary memory is only slower.
        with suppress(RuntimeError):
            memory = load_cupy().cuda.alloc_pinned_memory(size * dtype.itemsize)
            return np.frombuffer(memory, dtype, size).reshape(shape)
    return np.empty(shape, dtype)


def fetched(*arrays: Any) -> list[NDArray[Any]]:
    """Copy contiguous arrays of the current GPU to the host, waiting only once."""
    copies = [array.get(out=pinned(array.shape, array.dtype), blocking=False) for array in arrays]
    load_cupy().cuda.get_current_stream().synchronize()
    return copies


def contiguous(array: Any) -> Any:
    """Return the GPU array in C order, since a kernel knows nothing of strides."""
    return array if array.flags.c_contiguous else load_cupy().ascontiguousarray(array)


def by_value(struct: NDArray[Any]) -> NDArray[Any]:
    """Make a kernel's argument of a struct. CuPy passes a NumPy array of one element by value.

    That element gets no fields, since NumPy would describe them to CuPy at every launch, which
    takes several times as long as the launch itself.
    """
    return struct.view(f"V{struct.nbytes}")
