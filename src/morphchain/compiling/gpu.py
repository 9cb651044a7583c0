"""Loads CuPy, chooses the GPU on which it works, and fetches small results from there."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.gpu_errors import INSTALL, GpuError, NoGpuError, translated

_MOST_PINNED_BYTES = 256 << 20  # CuPy keeps what it has pinned


def load_cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        if error.name == "cupy":
            raise NoGpuError(f"device needs CuPy, which is not installed. {INSTALL}") from None
        raise GpuError(f"CuPy does not load: {error}\n{INSTALL}") from error


@contextmanager
def current(gpu: int) -> Iterator[None]:
    """Makes a GPU the current one. Its failures inside become GpuError or MemoryError."""
    with translated(f"GPU {gpu} failed"), load_cupy().cuda.Device(gpu):
        yield


def pinned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """A copy runs beside the host only from or to memory that cannot be paged out."""
    size = prod(shape)
    if 0 < size * dtype.itemsize <= _MOST_PINNED_BYTES:
        with suppress(RuntimeError):  # none is left, and ordinary memory is only slower
            memory = load_cupy().cuda.alloc_pinned_memory(size * dtype.itemsize)
            return np.frombuffer(memory, dtype, size).reshape(shape)
    return np.empty(shape, dtype)


def fetched(*arrays: Any) -> list[NDArray[Any]]:
    """Contiguous arrays of the current GPU, for one wait."""
    copies = [one.get(out=pinned(one.shape, one.dtype), blocking=False) for one in arrays]
    load_cupy().cuda.get_current_stream().synchronize()
    return copies


def contiguous(array: Any) -> Any:
    """A kernel knows nothing of strides."""
    return array if array.flags.c_contiguous else load_cupy().ascontiguousarray(array)
