"""Crops a footprint that is far larger than the image, without changing a pixel."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.arguments.footprints import FootprintKey
from morphchain.planning.element import pack, unpack

# No footprint is cropped to a smaller reach, so that small images of any shape share their plans.
SHORTEST_REACH = 16


def useful_reach(extent: int) -> int:
    """Enough to span an axis, and one of few values."""
    step = max(1 << max(extent.bit_length() - 2, 0), SHORTEST_REACH)
    return max(-(-extent // step), 1) * step


@lru_cache(maxsize=64)
def cropped(
    key: FootprintKey, extents: tuple[int, ...], mode: str, late_centre: bool
) -> FootprintKey:
    reaches = list(map(useful_reach, extents))
    if len(key.shape) != len(extents) or not all(extents):
        return key
    # A chain that the user gave is cheap at any size, and what is left of it might not be.
    excess = 8 if key.factors else 3
    if all(side <= excess * reach for side, reach in zip(key.shape, reaches, strict=True)):
        return key
    cells = unpack(key.shape, key.packed, key.flat)
    for axis, (extent, reach) in enumerate(zip(extents, reaches, strict=True)):
        side = cells.shape[axis]
        offsets = np.arange(side) - (side - (not late_centre)) // 2
        if side > 2 * reach + 1:
            lines = _folded(np.moveaxis(cells, axis, 0), offsets, extent, reach, mode)
            cells = np.moveaxis(lines, 0, axis)
    return FootprintKey(cells.shape, pack(cells), key.repeats, key.flat)


def _folded(
    lines: NDArray[Any], offsets: NDArray[Any], extent: int, reach: int, mode: str
) -> NDArray[Any]:
    """Each cell beyond the reach moves to the nearest offset at which it meets the same pixels."""
    if mode in ("reflect", "mirror", "wrap"):
        half = max(extent - (mode == "mirror"), 1)
        nearest = np.sign(offsets) * ((abs(offsets) + half - 1) % (2 * half) - half + 1)
    else:
        nearest = np.sign(offsets) * extent
    places = np.where(abs(offsets) <= reach, offsets, nearest) + reach
    blank = False if lines.dtype == bool else -np.inf
    folded = np.full((2 * reach + 1, *lines.shape[1:]), blank)
    for place, line in zip(places.tolist(), lines, strict=True):
        folded[place] = np.maximum(folded[place], line)
    return folded
