"""Extends squared distances along the further axes of an item, one axis at a time.

Along a line of pixels, each one's squared distance so far is the height of a parabola with its tip
there. The lower envelope of those parabolas is the next squared distance (Felzenszwalb and
Huttenlocher, 2012). A *site* is a pixel whose distance is 0.
"""

from math import inf, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Table
from morphchain.algorithms.shared.row_levels import lower
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at

_NEARBY = 64  # up to this reach, it is quicker to try every neighbour than to build an envelope
_BLOCK = 64  # pixels that try their neighbours together
_NEARLY = 1e-12  # parabolas that only rounding might tell apart are compared one by one
_COLUMNS_AT_ONCE = 8  # a cache line

# These are the rows of the scratch table. The first three describe the parabolas of an envelope.
_PLACES = 0
_HEIGHTS = 1
_NAMES = 2
_COLUMN_SQUARES = 3
_COLUMN_WINNERS = _COLUMN_SQUARES + _COLUMNS_AT_ONCE
_SCRATCH_ROWS = _COLUMN_WINNERS + _COLUMNS_AT_ONCE


def lower_layers(
    squares: NDArray[np.float64],
    winners: Table | None,
    item: tuple[int, ...],
    steps: NDArray[np.float64],
    tries_nearby: bool,
) -> None:
    """Lower some flattened layers of squares in place, along each axis of `steps` but the first.

    `winners` holds the name of each pixel's nearest site, and is kept up to date.
    """
    # A plane's layers are rows, so it has no columns to copy.
    rows = _SCRATCH_ROWS if len(item) > 2 else _COLUMN_SQUARES
    scratch = np.empty((rows, max(item[1:]) + 1))
    padded = np.empty(_BLOCK + 3 * prod(item[1:]) if tries_nearby else 0)
    _lower_layers(squares, winners, np.array(item), steps, scratch, scratch.view(np.int64), padded)


@kernel
def _lower_layers(
    squares: Any, winners: Any, shape: Table, steps: Any, floats: Any, integers: Any, padded: Any
) -> None:
    """Do the work of `lower_layers`. `floats` and `integers` are two views of the scratch table."""
    stride = 1
    for axis in range(1, len(shape)):
        stride *= shape[axis]
    for axis in range(1, len(steps)):
        length = shape[axis]
        stride //= length
        # A slab is all that lies along this axis and the later ones.
        for base in range(0, len(squares), length * stride):
            if winners is None and len(padded):
                slab = squares[base : base + length * stride]
                if _lower_nearby(slab, stride, steps[axis], padded):
                    continue
            for first in range(base, base + stride, _COLUMNS_AT_ONCE):
                # Lines that are not contiguous are copied out and back, a few at a time.
                count = min(_COLUMNS_AT_ONCE, base + stride - first)
                square_rows = slice(_COLUMN_SQUARES, _COLUMN_SQUARES + count)
                winner_rows = slice(_COLUMN_WINNERS, _COLUMN_WINNERS + count)
                if stride > 1:
                    _gather(squares, first, stride, length, floats[square_rows])
                    if winners is not None:
                        _gather(winners, first, stride, length, integers[winner_rows])
                for column in range(count):
                    if stride > 1:
                        line = floats[_COLUMN_SQUARES + column, :length]
                    else:
                        line = squares[first : first + length]
                    if winners is None:
                        _lower_line(line, None, steps[axis], floats, integers)
                    else:
                        names = (
                            integers[_COLUMN_WINNERS + column] if stride > 1 else winners[first:]
                        )
                        _lower_line(line, names, steps[axis], floats, integers)
                if stride > 1:
                    _scatter(squares, first, stride, length, floats[square_rows])
                    if winners is not None:
                        _scatter(winners, first, stride, length, integers[winner_rows])


@helper
def _lower_nearby(slab: Any, stride: int, step: float, padded: Any) -> bool:
    """Lower each square by trying its neighbours along the axis with this stride, nearest first.

    Returns False, with nothing changed, if a site beyond the neighbours might be nearer.
    """
    size = len(slab)
    reach = min(_NEARBY, len(slab) // stride - 1)
    # `padded` holds the block in work, and then a copy of the slab between two infinite margins.
    block = padded[:_BLOCK]
    before = padded[_BLOCK:]
    copy = before[reach * stride :]
    after = before[reach * stride + size :]
    for x in range(reach * stride):
        before[x] = after[x] = inf
    for x in range(size):
        copy[x] = slab[x]
    for start in range(0, size, _BLOCK):
        target = slab[start : start + _BLOCK]
        distance = 0
        may_fall = False  # whether a farther neighbour could still lower any of the block
        for x in range(len(target)):
            block[x] = target[x]
            may_fall |= target[x] != 0
        while may_fall and distance < reach:
            distance += 1
            may_fall = False
            left = before[(reach - distance) * stride + start :]
            right = copy[distance * stride + start :]
            square = (distance * step) ** 2
            next_square = ((distance + 1) * step) ** 2
            for x in range(len(target)):
                block[x] = lower(block[x], lower(left[x], right[x]) + square)
                may_fall |= block[x] > next_square
        for x in range(len(target) if distance else 0):
            target[x] = block[x]
        if may_fall and (reach + 1) * stride < size:
            for x in range(size):
                slab[x] = copy[x]
            return False
    return True


@helper
def _gather(array: Any, first: int, stride: int, length: int, lines: Any) -> None:
    """Copy the array's columns from `first` on into the rows of `lines`."""
    for x in range(length):
        for column in range(len(lines)):
            lines[column, x] = array[at(first + x * stride + column)]


@helper
def _scatter(array: Any, first: int, stride: int, length: int, lines: Any) -> None:
    """Copy the rows of `lines` back to where `_gather` took them from."""
    for x in range(length):
        for column in range(len(lines)):
            array[at(first + x * stride + column)] = lines[column, x]


@helper
def _lower_line(line: Any, names: Any, step: float, floats: Any, integers: Any) -> None:
    """Replace a line of squares by its lower envelope, and its `names` by those of the winners.

    No parabola wins beyond a site, so each run between two sites has an envelope of its own.
    """
    x = 0
    while x < len(line):
        if line[at(x)] == 0:
            x += 1
            continue
        start = x
        while x < len(line) and line[at(x)] != 0:
            x += 1
        places = integers[_PLACES]
        heights = floats[_HEIGHTS]
        parabola_names = integers[_NAMES]
        count = _envelope(line, max(start - 1, 0), min(x + 1, len(line)), step, places, heights)
        if names is not None:
            for k in range(count):
                parabola_names[k] = names[at(places[k])]
        if count:
            _evaluate(line, names, start, x, step, count, places, heights, parabola_names)


@helper
def _envelope(line: Any, start: int, stop: int, step: float, places: Any, heights: Any) -> int:
    """List the parabolas that are lowest somewhere, or nearly so, and return their number."""
    count = 0
    square = step * step
    for c in range(start, stop):
        height = line[at(c)]
        if height == inf:
            continue
        # Of three parabolas at a < b < c, the middle one goes if the other two hide it everywhere.
        # The test is multiplied out, so that it needs no division.
        while count >= 2:
            a = places[at(count - 2)]
            b = places[at(count - 1)]
            middle = (c - a) * heights[at(count - 1)]
            sides = (c - b) * heights[at(count - 2)] + (b - a) * height
            if middle <= (sides + square * (b - a) * (c - b) * (c - a)) * (1 + _NEARLY):
                break
            count -= 1
        places[at(count)] = c
        heights[at(count)] = height
        count += 1
    return count


@helper
def _evaluate(
    line: Any,
    names: Any,
    start: int,
    stop: int,
    step: float,
    count: int,
    places: Any,
    heights: Any,
    parabola_names: Any,
) -> None:
    """Write the lowest of the listed parabolas at each pixel. In a tie, the highest name wins."""
    first = 0  # no parabola before this one can win any more
    for x in range(start, stop):
        lowest = heights[at(first)] + ((x - places[at(first)]) * step) ** 2
        winner = parabola_names[at(first)]
        for k in range(first + 1, count):
            value = heights[at(k)] + ((x - places[at(k)]) * step) ** 2
            if value > lowest * (1 + _NEARLY):
                break
            if names is not None and value <= lowest:
                name = parabola_names[at(k)]
                winner = name if value < lowest else max(winner, name)
            if value * (1 + _NEARLY) < lowest:
                first = k
            lowest = min(lowest, value)
        line[at(x)] = lowest
        if names is not None:
            names[at(x)] = winner
