"""Erodes by a disk or another solid shape that is about as large as the image.

A chain would spend most of its time in the halo. Here the plane is cut into blocks. For one block
of the result, most blocks lie inside the shape wherever it stands, and count by their minimum
alone. Those on its rim are looked into only if they could still lower a pixel, lowest first.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Table
from morphchain.compiling.bands import threads_for
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, pointer_to, wide
from morphchain.compiling.threads import each
from morphchain.compiling.vectors import STRETCH, lower_stretch
from morphchain.geometry.recipe import Mask
from morphchain.program.table import extremes

_SIDE = STRETCH
_BLOCKS_AT_ONCE = 64  # of the result, between two chances for Ctrl-C


def extreme(image: NDArray[Any], cells: Mask, dilates: bool, workers: int | None) -> NDArray[Any]:
    """`cells` is symmetric, and its rows shorten away from the middle. The border is ignored."""
    if dilates:
        flip: Any = np.negative if image.dtype.kind == "f" else np.invert
        return np.asarray(flip(extreme(flip(image), cells, False, workers)))
    if image.dtype == bool:
        return extreme(image.astype(np.uint8), cells, False, workers).view(bool)
    planes = image.reshape(-1, *image.shape[-2:])
    if image.dtype.kind == "f" and (is_nan := np.isnan(planes)).any():
        result = extreme(np.where(is_nan, np.inf, planes), cells, False, workers)
        result[extreme(is_nan, cells, True, workers)] = np.nan
        return result.reshape(image.shape)
    halves = (cells.sum(axis=1)[len(cells) // 2 :] - 1) // 2  # of each row's length
    return np.stack([_eroded(plane, halves, workers) for plane in planes]).reshape(image.shape)


def _eroded(plane: NDArray[Any], halves: Table, workers: int | None) -> NDArray[Any]:
    highest = plane.dtype.type(extremes(plane.dtype)[1])
    padded = np.pad(plane, [(0, -side % _SIDE) for side in plane.shape], constant_values=highest)
    rows, columns = (side // _SIDE for side in padded.shape)
    least = padded.reshape(rows, _SIDE, -1).min(axis=1).reshape(rows, columns, _SIDE).min(axis=2)
    result, halves = np.empty_like(padded), np.pad(halves, (0, 4 * _SIDE), constant_values=-1)

    def erode(blocks: range) -> None:
        spare = np.full((4, 3 * _SIDE), highest)
        rim = np.empty(least.size, np.int64)
        _erode_blocks(blocks.start, blocks.stop, padded, least, halves, result, spare, rim)

    pieces = [
        range(least.size)[at:][:_BLOCKS_AT_ONCE] for at in range(0, least.size, _BLOCKS_AT_ONCE)
    ]
    each(erode, pieces, threads_for(plane.size, workers))
    return result[: plane.shape[0], : plane.shape[1]]


@kernel
def _erode_blocks(
    start: int,
    stop: int,
    plane: Any,
    least: Any,
    halves: Table,
    result: Any,
    spare: Any,
    rim: Table,
) -> None:
    """`spare` comes filled with the highest value."""
    rows, columns = least.shape
    far = len(halves) // _SIDE - 2
    for block in range(start, stop):
        y, x = block // columns, block % columns
        ceiling, count = spare[3, 0], 0
        for other_y in range(max(y - far + 1, 0), min(y + far, rows)):
            gap = abs(other_y - y) * _SIDE
            inner = (halves[gap + _SIDE - 1] + 1) // _SIDE - 1
            outer = halves[max(gap - _SIDE + 1, 0)]
            outer = (outer + _SIDE - 1) // _SIDE if outer >= 0 else -1
            for other_x in range(max(x - outer, 0), min(x + outer + 1, columns)):
                if abs(other_x - x) <= inner:
                    ceiling = min(ceiling, least[other_y, other_x])
                else:
                    rim[count] = other_y * columns + other_x
                    count += 1
        own = result[y * _SIDE : (y + 1) * _SIDE, x * _SIDE : (x + 1) * _SIDE]
        for i in range(_SIDE):
            for j in range(_SIDE):
                own[i, j] = ceiling
        while True:
            count = _with_the_lowest_last(rim, count, least, ceiling) - 1
            if count < 0:
                break
            top, left = rim[count] // columns * _SIDE, rim[count] % columns * _SIDE
            for row in range(top, top + _SIDE):
                if _spread_row(plane[row], left, ceiling, spare):
                    _lower(result, y * _SIDE, x * _SIDE, row, left, halves, spare)
            ceiling = _highest(result, y * _SIDE, x * _SIDE)


@helper
def _highest(result: Any, y: int, x: int) -> Any:
    highest = result[y, x]
    for row in range(y, y + _SIDE):
        pixels = result[row][x:]
        for i in range(_SIDE):
            highest = max(highest, pixels[i])
    return highest


@helper
def _with_the_lowest_last(rim: Table, count: int, least: Any, ceiling: Any) -> int:
    """Drops the blocks that reach no lower than the ceiling. Returns how many are left."""
    kept = 0
    for i in range(count):
        block = rim[i]
        if least.flat[block] < ceiling:
            rim[kept] = block
            if kept and least.flat[rim[kept - 1]] < least.flat[block]:
                rim[kept], rim[kept - 1] = rim[kept - 1], block
            kept += 1
    return kept


@helper
def _spread_row(row: Any, left: int, ceiling: Any, spare: Any) -> bool:
    """A block's row, its minima up to each pixel and those from each on, with a block's margin.

    Returns whether any is below the ceiling.
    """
    lowest, pixels = spare[3, 0], row[left:]
    for i in range(_SIDE):
        lowest = min(lowest, pixels[i])
    if not lowest < ceiling:
        return False
    up_to = from_on = spare[3, 0]
    for i in range(_SIDE):
        up_to, from_on = min(up_to, pixels[i]), min(from_on, pixels[_SIDE - 1 - i])
        spare[0, _SIDE + i], spare[1, _SIDE + i] = pixels[i], up_to
        spare[2, 2 * _SIDE - 1 - i] = from_on
        spare[1, 2 * _SIDE + i] = spare[2, i] = lowest
    return True


@helper
def _lower(result: Any, y: int, x: int, row: int, left: int, halves: Table, spare: Any) -> None:
    """Lowers the block at `y` and `x` by the spread row, which starts at `row` and `left`."""
    size, tables = result.itemsize, wide(spare.ctypes.data)
    for own_y in range(y, y + _SIDE):
        half = halves[at(abs(row - own_y))]
        own = wide(result.ctypes.data) + own_y * result.strides[0] + x * size
        first, last = x - half - left, x + half - left  # of the chord of the block's first pixel
        if half < 0 or last <= -_SIDE or first >= _SIDE:
            continue
        if first <= -_SIDE:
            table, first, last = 1, min(last, _SIDE), min(last, _SIDE)
        elif last >= _SIDE:
            table, last = 2, first
        else:
            table = 0
        for shift in range(first, last + 1):
            source = tables + (3 * _SIDE * table + _SIDE + shift) * size
            lower_stretch(own, source, pointer_to(result))
