"""Squared distances on a grid of equal steps, in 16 bits, where all of them are short.

Each pixel tries its neighbours along an axis, ever farther away, and a block of pixels does so at
once. That is the quickest way for masks of cells, whose insides are near their outlines.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Table
from morphchain.algorithms.shared.row_levels import higher, lower
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, least

_REACH, _BLOCK = 100, 128
_TOO_FAR = (_REACH + 1) ** 2  # stands for all squares from there on
_MOST_PIXELS = 1 << 20  # in a layer, which is copied


def squares(counts: NDArray[Any], item: Table) -> NDArray[np.int16] | None:
    """Of some layers, from their distances along the first axis. None if any is long."""
    if (size := counts.shape[1]) > _MOST_PIXELS:
        return None
    result = np.empty(counts.size, np.int16)
    padded = np.empty(size + 2 * _BLOCK + 2 * _REACH * (size // item[1]), np.int16)
    return result if _squares(counts.reshape(-1), item, result, padded) else None


@kernel
def _squares(counts: Any, item: Table, result: Any, padded: Any) -> bool:
    for x in range(len(counts)):
        count = np.int16(min(counts[x], counts.dtype.type(_REACH + 1)))
        result[x] = count * count
    stride = 1
    for axis in range(1, len(item)):
        stride *= item[axis]
    for axis in range(1, len(item)):
        size, stride = stride, stride // item[axis]
        for base in range(0, len(counts), size):
            highest = _lower(result[base : base + size], stride, padded)
            if highest >= _TOO_FAR and axis == len(item) - 1:
                return False
    return True


@helper
def _lower(slab: Any, stride: int, padded: Any) -> int:
    """Along the axis with this stride. Returns the highest square that is left."""
    margin = least(_REACH, len(slab) // stride & ~1) * stride
    block, before = padded[:_BLOCK], padded[_BLOCK:]
    copy, after, highest = before[margin:], before[margin + len(slab) :], np.int16(0)
    for x in range(at(margin)):
        before[x] = _TOO_FAR
    for x in range(at(margin + _BLOCK)):
        after[x] = _TOO_FAR
    for x in range(len(slab)):
        copy[x] = slab[x]
    for start in range(0, len(slab), _BLOCK):
        own, top, far = slab[start : start + _BLOCK], np.int16(0), 0
        for x in range(_BLOCK):
            block[x] = 0
        for x in range(len(own)):
            block[x] = own[x]
            top = higher(top, own[x])
        while top > (far + 1) * (far + 1) and far * stride < margin:
            far, top = far + 2, np.int16(0)
            middle, square = margin + start, np.int16(far * far)
            near_square = np.int16(square - 2 * far + 1)
            a, b = before[middle - (far - 1) * stride :], before[middle + (far - 1) * stride :]
            c, d = before[middle - far * stride :], before[middle + far * stride :]
            for x in range(_BLOCK):
                offer = lower(
                    np.int16(lower(a[x], b[x]) + near_square), np.int16(lower(c[x], d[x]) + square)
                )
                block[x] = lower(block[x], offer)
                top = higher(top, block[x])
        for x in range(len(own)):
            own[x] = block[x]
        highest = higher(highest, top)
    return highest  # type: ignore[return-value]
