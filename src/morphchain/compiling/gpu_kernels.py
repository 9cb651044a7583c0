"""Compiles and launches the kernels of `kernels/algorithms`, on the current GPU and stream."""

from collections.abc import Sequence
from functools import lru_cache
from importlib import resources
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.gpu import by_value, load_cupy, once
from morphchain.compiling.gpu_errors import INSTALL, translated

# These mirror `grid.cuh` and `values.cuh`.
THREADS = 256
MOST_PIXELS = 2**31 - (1 << 16)  # A block may reach past the last pixel.
_SIDE = np.dtype([("size", "i4"), ("reciprocal", "u4"), ("shift", "i4")])
_GRID = np.dtype([("depth", _SIDE), ("height", _SIDE), ("width", _SIDE), ("pixels", "i4")])
_KINDS = {"u": 0, "i": 16, "f": 32, "b": 64}
_REVERSED = 128

# The planes of a stack go through the kernels together, up to so many pixels and so many planes.
# That fills any GPU, and bounds the memory of the images in between.
_PIXELS_AT_ONCE = 1 << 24
_MOST_ITEMS = 1 << 10

# A fused product and sum would round once where the CPU rounds twice.
OPTIONS = ("--std=c++17", "--fmad=false")


class Kernels(NamedTuple):
    """Some CUDA source files, and the C++ declarations that they take for granted."""

    files: tuple[str, ...]
    declarations: str = ""

    @property
    def source(self) -> str:
        """All the source as one string, since CuPy's cache does not notice included files."""
        folder = resources.files("morphchain.kernels") / "algorithms"
        names = "grid.cuh", "values.cuh", "eights.cuh", *self.files
        texts = [(folder / name).read_text("utf-8") for name in names]
        return "\n".join([self.declarations, *texts])

    def launch(
        self, name: str, threads: int, *arguments: Any, shared_bytes: int = 0, block: int = THREADS
    ) -> None:
        """Start the kernel of this name on at least so many threads, in blocks of `block`.

        Python's numbers arrive as `int` and `double`, and None as a null pointer.
        """
        kernel = _kernel(self, name, load_cupy().cuda.Device().id)
        blocks = -(-threads // block)
        kernel((blocks,), (block,), tuple(map(_as_c_value, arguments)), shared_mem=shared_bytes)


@once
def _module(kernels: Kernels) -> Any:
    return load_cupy().RawModule(code=kernels.source, options=OPTIONS)


@once
def _kernel(kernels: Kernels, name: str, gpu: int) -> Any:
    """Compile the files for this GPU, which must be the current one, and look up a kernel."""
    with translated(f"CuPy cannot compile for GPU {gpu}", INSTALL, everything=True):
        return _module(kernels).get_function(name)


def _as_c_value(argument: Any) -> Any:
    """Give a Python number or None the C type that the kernels expect."""
    if argument is None:
        return np.uintp(0)
    if isinstance(argument, int):
        return np.int32(argument)
    return np.float64(argument) if isinstance(argument, float) else argument


def _side(size: int) -> tuple[int, int, int]:
    """Return a size, with the reciprocal and the shift by which a kernel divides by it.

    The method is that of Granlund and Montgomery (1994).
    """
    shift = 31 + (size - 1).bit_length()
    return size, (1 << shift) // size + 1, shift


@lru_cache(maxsize=256)  # A job launches on the same few shapes again and again.
def side(size: int) -> NDArray[Any]:
    """Make a kernel's `Side` argument."""
    return by_value(np.array([_side(size)], _SIDE))


def items_at_once(item: Sequence[int]) -> int:
    """Return how many planes or volumes of this shape to take together."""
    fitting = _PIXELS_AT_ONCE // max(prod(item), 1)
    return min(max(fitting, 1), _MOST_ITEMS)


def as_volume(item: Sequence[int]) -> tuple[int, ...]:
    """Pad a shape with leading ones until it has three axes."""
    return (1,) * (3 - len(item)) + tuple(item)


def grid(shape: Sequence[int], ndim: int) -> NDArray[Any]:
    """Make a kernel's `Grid` argument, for an array whose last `ndim` axes make an item."""
    return _grid(tuple(shape), ndim)


@lru_cache(maxsize=256)
def _grid(shape: tuple[int, ...], ndim: int) -> NDArray[Any]:
    sides = [_side(size) for size in as_volume(shape[-ndim:])]
    return by_value(np.array([(*sides, prod(shape))], _GRID))


def eights(size: int) -> int:
    """Return how many threads take so many pixels, eight each. See `eights.cuh`."""
    return -(-size // 8)


def eights_in_rows(shape: Sequence[int], ndim: int = 3) -> tuple[int, NDArray[Any]]:
    """Return the number and the `Grid` of an array's eights, if each row is cut by itself."""
    cut_shape = *shape[:-1], eights(shape[-1])
    return prod(cut_shape), grid(cut_shape, ndim)


def typed(array: Any, is_reversed: bool = False) -> tuple[Any, int]:
    """Pair an array with its `kind`, which describes the dtype to a kernel that takes any."""
    kind = array.dtype.itemsize | _KINDS[array.dtype.kind]
    if is_reversed:
        kind |= _REVERSED
    return array, kind


def bits_of(value: Any, dtype: np.dtype[Any]) -> np.uint64:
    """Return the bits that the value has as a pixel of this dtype."""
    return np.uint64(np.array(value).astype(dtype).view(f"u{dtype.itemsize}"))


def _sign_bit(dtype: np.dtype[Any]) -> int:
    return 1 << (8 * dtype.itemsize - 1)


def key_of(value: Any, dtype: np.dtype[Any]) -> int:
    """Return the unsigned integer by which kernels sort a pixel."""
    bits = int(bits_of(value, dtype))
    sign = _sign_bit(dtype)
    if dtype.kind == "f" and bits & sign:
        return 2 * sign - bits  # The bits of a negative float grow as its value falls.
    return bits ^ sign if dtype.kind in "if" else bits


def value_of(key: int, dtype: np.dtype[Any]) -> Any:
    """Return the pixel that has this key, which undoes `key_of`."""
    sign = _sign_bit(dtype)
    if dtype.kind == "f" and key < sign:
        bits = 2 * sign - key
    elif dtype.kind in "if":
        bits = key ^ sign
    else:
        bits = key
    return np.array(bits, f"u{dtype.itemsize}").view(dtype)[()]
