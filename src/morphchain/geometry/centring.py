"""Between offsets from an origin and arrays whose centre is that origin."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.geometry.recipe import Offset

# Limits that keep planning and the engines' buffers bounded.
MOST_CELLS = 1 << 26
LONGEST_SIDE = 1 << 16
SIZE_LIMIT = f"the limit is {MOST_CELLS:,} cells and {LONGEST_SIDE:,} a side"


def too_large(shape: Sequence[int]) -> bool:
    return prod(shape) > MOST_CELLS or max(shape) > LONGEST_SIDE


def from_centre(index: Sequence[int], shape: Sequence[int]) -> Offset:
    """The offset of a cell, by the centre that scikit-image's gray functions use."""
    return tuple(at - (size - 1) // 2 for at, size in zip(index, shape, strict=True))


def frame(size: Sequence[int], corner: Offset, shape: Sequence[int] | None) -> tuple[int, ...]:
    """The array shape for a box at `corner`: `shape`, or else the smallest odd one."""
    spans = [(start, start + length - 1) for start, length in zip(corner, size, strict=True)]
    shape = tuple(shape or (2 * max(-low, high) + 1 for low, high in spans))
    if too_large(shape):
        raise ValueError(f"a footprint of shape {shape} is too large: {SIZE_LIMIT}")
    if any(
        low < -((n - 1) // 2) or high > n // 2 for (low, high), n in zip(spans, shape, strict=True)
    ):
        raise ValueError(f"shape {shape} is too small for the footprint")
    return shape


def framed(
    cells: NDArray[Any], corner: Offset, shape: Sequence[int] | None, blank: float
) -> NDArray[Any]:
    shape = frame(cells.shape, corner, shape)
    array = np.full(shape, blank, cells.dtype)
    starts = (start + (size - 1) // 2 for start, size in zip(corner, shape, strict=True))
    array[tuple(slice(at, at + n) for at, n in zip(starts, cells.shape, strict=True))] = cells
    return array
