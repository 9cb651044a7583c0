"""How arrays are described to the kernels of both engines."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.program.schedule import record
from morphchain.program.table import Border, Mode

Array = Any  # NumPy's or CuPy's

# One row for each axis of each array. A tile whose corner is 0 starts at index `start`, and
# `fill` holds the bits of the constant border.
VIEW = record("address", "mode", "fill", "size", "stride", "start")


class Operand(NamedTuple):
    """An input of a part. The border rule applies at the edges of `array` itself."""

    array: Array
    shift: Sequence[int]  # the index under the target's first pixel
    border: Border


# For an array that covers all that is used of it, and needs only to be safe to read beyond.
ANY_BORDER = Border(Mode.NEAREST)


def describe(
    operands: Sequence[Operand], lows: Sequence[Sequence[int]], target: Array
) -> NDArray[Any]:
    """The table of the operands, each read from the offset in `lows` on, and then the target."""
    words: list[int] = []
    origin = (0,) * target.ndim
    everything = [*operands, Operand(target, origin, ANY_BORDER)]
    for (array, shift, border), low in zip(everything, [*lows, origin], strict=True):
        address = array.ctypes.data if isinstance(array, np.ndarray) else array.data.ptr
        fill = bits_of(border.fill, array.dtype)
        for size, stride, a, b in zip(array.shape, array.strides, shift, low, strict=True):
            words += address, border.mode, fill, size, stride, a + b
    return np.array(words, np.int64)


@lru_cache(maxsize=256)
def bits_of(number: float, dtype: np.dtype[Any]) -> int:
    return int(np.array(number, dtype).view(f"i{dtype.itemsize}"))


def depth_bits(height: float, dtype: np.dtype[Any]) -> int:
    """A word with `-height` in every lane: what MIN adds to a term, and MAX subtracts from it."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            lanes = np.full(8 // dtype.itemsize, -height, dtype)
    else:
        depth = min(int(-height), 256**dtype.itemsize - 1)
        lanes = np.full(8 // dtype.itemsize, depth, f"u{dtype.itemsize}")
    return int(lanes.view(np.int64)[0])
