"""Compiles and launches the kernels of `kernels/algorithms`, on the current GPU and stream."""

from collections.abc import Sequence
from functools import cache
from importlib import resources
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.gpu import load_cupy
from morphchain.compiling.gpu_errors import INSTALL, translated

# These mirror `grid.cuh` and `values.cuh`.
THREADS = 256
MOST_PIXELS = 2**31 - (1 << 16)  # a block may reach past the last pixel
_SIDE = np.dtype([("size", "i4"), ("reciprocal", "u4"), ("shift", "i4")])
_GRID = np.dtype([("depth", _SIDE), ("height", _SIDE), ("width", _SIDE), ("pixels", "i4")])
_KINDS, _REVERSED = {"u": 0, "i": 16, "f": 32, "b": 64}, 128

# A fused product and sum would round once where the CPU rounds twice.
OPTIONS = ("--std=c++17", "--fmad=false")


class Kernels(NamedTuple):
    """Some files, and the C++ declarations that they take for granted."""

    files: tuple[str, ...]
    declarations: str = ""

    @property
    def source(self) -> str:
        """One string, as CuPy's cache does not notice included files."""
        folder = resources.files("morphchain.kernels") / "algorithms"
        names = "grid.cuh", "values.cuh", *self.files
        return "\n".join([self.declarations, *((folder / n).read_text("utf-8") for n in names)])

    def launch(self, name: str, threads: int, *arguments: Any, shared_bytes: int = 0) -> None:
        """Python's numbers arrive as `int` and `double`, and None as a null pointer."""
        kernel = _kernel(self, name, load_cupy().cuda.Device().id)
        blocks = -(-threads // THREADS)
        kernel((blocks,), (THREADS,), tuple(map(_sized, arguments)), shared_mem=shared_bytes)


@cache
def _module(kernels: Kernels) -> Any:
    return load_cupy().RawModule(code=kernels.source, options=OPTIONS)


@cache
def _kernel(kernels: Kernels, name: str, gpu: int) -> Any:
    with translated(f"CuPy cannot compile for GPU {gpu}", INSTALL, everything=True):
        return _module(kernels).get_function(name)


def _sized(argument: Any) -> Any:
    if argument is None:
        return np.uintp(0)
    if isinstance(argument, int):
        return np.int32(argument)
    return np.float64(argument) if isinstance(argument, float) else argument


def _side(size: int) -> tuple[int, int, int]:
    shift = 31 + (size - 1).bit_length()
    return size, (1 << shift) // size + 1, shift


def side(size: int) -> NDArray[Any]:
    """CuPy passes a NumPy array of one record by value."""
    return np.array([_side(size)], _SIDE)


def as_volume(item: Sequence[int]) -> tuple[int, ...]:
    return (1,) * (3 - len(item)) + tuple(item)


def grid(shape: Sequence[int], ndim: int) -> NDArray[Any]:
    """Of an array whose last `ndim` axes make an item."""
    return np.array([(*map(_side, as_volume(shape[-ndim:])), prod(shape))], _GRID)


def typed(array: Any, is_reversed: bool = False) -> tuple[Any, int]:
    """An array with its kind, for a kernel that takes any dtype."""
    return array, array.dtype.itemsize | _KINDS[array.dtype.kind] | _REVERSED * is_reversed


def bits_of(value: Any, dtype: np.dtype[Any]) -> np.uint64:
    return np.uint64(np.array(value).astype(dtype).view(f"u{dtype.itemsize}"))


def key_of(value: Any, dtype: np.dtype[Any]) -> int:
    """The unsigned integer by which kernels sort a pixel."""
    bits, top = int(bits_of(value, dtype)), 1 << 8 * dtype.itemsize - 1
    if dtype.kind == "f" and bits & top:
        return 2 * top - bits
    return bits ^ top if dtype.kind in "if" else bits


def value_of(key: int, dtype: np.dtype[Any]) -> Any:
    top = 1 << 8 * dtype.itemsize - 1
    if dtype.kind in "if":
        key = 2 * top - key if dtype.kind == "f" and key < top else key ^ top
    return np.array(key, f"u{dtype.itemsize}").view(dtype)[()]
