"""The exact Euclidean distance to the nearest *site*, which is a pixel that is 0.

Sweeps of whole rows give the distance along an item's first axis. Along each further axis, the
squared distances so far are parabolas, and their lower envelope is the next squared distance
(Felzenszwalb and Huttenlocher, 2012). Squares are added in SciPy's order, so they round alike.
"""

from collections.abc import Callable, Sequence
from math import inf, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.distances import short_distances
from morphchain.algorithms.shared.neighbours import Table
from morphchain.algorithms.shared.row_levels import lower
from morphchain.compiling.bands import bands_of, evenly, in_pieces, threads_for
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, wide
from morphchain.compiling.threads import each

# Hears a slice of the flattened image, its squared distances, and the names of its nearest sites.
Listener = Callable[[slice, NDArray[Any], Any], None]

_COLUMNS_AT_ONCE = 8  # a cache line
# Up to this reach it is quicker to try every neighbour, for a block of pixels at once.
_NEARBY, _BLOCK = 64, 64
_MOST_PIXELS_TRIED = 1 << 20  # in a layer, since that takes a padded copy
_NEARLY = 1e-12  # parabolas that rounding might part are compared one by one


def measure(
    mask: NDArray[np.bool_],
    spacing: Sequence[float],
    listener: Listener,
    workers: int | None,
    *,
    is_inverted: bool = False,
    names: NDArray[Any] | bool = False,
    out: NDArray[np.float64] | None = None,
    within: float = inf,
    crosses_rows_only: bool = False,
) -> None:
    """The squares are infinite where an item has no site. They are written to `out`, if given,
    and else may come as int16.
    Those above `within` may come out too high. The last axis can be left to the listener.

    Of equally near sites, the one with the highest of `names` wins. If that is True, a site's name
    is minus its index in the item, so that the first in reading order wins.
    """
    item, steps = mask.shape[-len(spacing) :], tuple(spacing)
    if len(item) == 1:
        item, steps = (1, *item), (1.0, *steps)
    threads, size = threads_for(mask.size, workers), prod(item[1:])
    columns = mask.reshape(-1, item[0], size).view(np.uint8)
    counts = np.empty(columns.shape, np.uint16 if item[0] < 2**16 - 1 else np.int64)
    far = int(min(np.iinfo(counts.dtype).max - 1, 2**62, within**0.5 / steps[0] + 2))
    _count_along_columns(columns, is_inverted, far, counts, threads)

    layers, shape, spacings = counts.reshape(-1, size), np.array(item), np.array(steps, float)
    table = names.reshape(-1) if isinstance(names, np.ndarray) else None
    may_be_short = {*steps} == {1} and names is False and not crosses_rows_only and within == inf

    def finish(band: range) -> None:
        pixels = slice(band.start * size, band.stop * size)
        own = layers[band.start : band.stop]
        short = short_distances.squares(own, shape) if may_be_short else None
        if short is not None and out is None:
            return listener(pixels, short, None)
        squares = np.empty(len(band) * size) if out is None else out.reshape(-1)[pixels]
        if short is not None:
            squares[:] = short
            return listener(pixels, squares, None)
        winners = None if names is False else np.empty(len(squares), np.int64)
        _start(band.start, band.stop, layers, far, item[0], steps[0], squares, table, winners)
        spare = np.empty((3 + 2 * _COLUMNS_AT_ONCE * (len(item) > 2), max(item[1:]) + 1))
        padded = np.empty(_BLOCK + 3 * size if size <= _MOST_PIXELS_TRIED else 0)
        _finish(
            squares,
            winners,
            shape,
            spacings[: len(item) - crosses_rows_only],
            spare,
            spare.view(np.int64),
            padded,
        )
        return listener(pixels, squares, winners)

    in_pieces(finish, range(len(layers)), size, threads)


def _count_along_columns(
    columns: Any, is_inverted: bool, far: int, counts: Any, threads: int
) -> None:
    items, height, width = columns.shape
    if items >= threads:
        works = [(band, range(width)) for band in bands_of(range(items), height * width, threads)]
    else:
        works = [(range(items), span) for span in evenly(range(width), threads)]
    most = max((1 << 26) // height, 1 << 10)  # columns, so that Ctrl-C is heard
    works = [(band, part) for band, span in works for part in bands_of(span, 1, 1, most)]

    def sweep(work: tuple[range, range]) -> None:
        band, span = work
        _sweep(band.start, band.stop, span.start, span.stop, columns, is_inverted, far, counts)

    each(sweep, works, threads)


@kernel
def _sweep(
    start: int,
    stop: int,
    left: int,
    right: int,
    mask: Any,
    is_inverted: bool,
    far: int,
    counts: Any,
) -> None:
    """The pixels to the nearest site in the same column, or `far` for none."""
    limit = counts.dtype.type(far)
    for item in range(start, stop):
        for y in range(mask.shape[1]):
            own, pixels = counts[item, y, left:right], mask[item, y, left:right]
            above = counts[item, max(y - 1, 0), left:right]
            if y == 0:
                for x in range(len(own)):
                    own[x] = limit if (pixels[x] != 0) != is_inverted else 0
            else:
                for x in range(len(own)):
                    further = min(counts.dtype.type(above[x] + 1), limit)
                    own[x] = further if (pixels[x] != 0) != is_inverted else 0
        for y in range(mask.shape[1] - 2, -1, -1):
            own, below = counts[item, y, left:right], counts[item, y + 1, left:right]
            for x in range(len(own)):
                own[x] = min(own[x], counts.dtype.type(below[x] + 1))


@kernel
def _start(
    start: int,
    stop: int,
    counts: Any,
    far: int,
    height: int,
    step: float,
    squares: Any,
    names: Any,
    winners: Any,
) -> None:
    """The squares along the first axis, and which of the two sites at that distance wins."""
    size = counts.shape[1]
    for layer in range(start, stop):
        own, target = counts[layer], squares[(layer - start) * size :]
        for x in range(size):
            target[x] = (own[x] * step) ** 2 if own[x] < far else inf
        if winners is None:
            continue
        y = layer % height
        for x in range(size):
            count, winner = wide(own[x]), -(2**63)
            for side in range(-1, 2, 2):
                if 0 <= y + side * count < height and counts[at(layer + side * count), x] == 0:
                    if names is None:
                        winner = max(winner, -((y + side * count) * size + x))
                    else:
                        winner = max(winner, wide(names[at((layer + side * count) * size + x)]))
            winners[at((layer - start) * size + x)] = winner


@kernel
def _finish(
    squares: Any, winners: Any, shape: Table, steps: Any, spare: Any, integers: Any, padded: Any
) -> None:
    """Takes the envelopes along the axes of `steps` but the first. `integers` views `spare`."""
    stride = 1
    for axis in range(1, len(shape)):
        stride *= shape[axis]
    for axis in range(1, len(steps)):
        length = shape[axis]
        stride //= length
        for base in range(0, len(squares), length * stride):
            if winners is None and len(padded):
                slab = squares[base : base + length * stride]
                if _lower_nearby(slab, stride, steps[axis], padded):
                    continue
            for first in range(base, base + stride, _COLUMNS_AT_ONCE):
                # Columns are copied out and back, a few at a time.
                count = min(_COLUMNS_AT_ONCE, base + stride - first)
                if stride > 1:
                    _gather(squares, first, stride, length, spare[3 : 3 + count])
                    if winners is not None:
                        _gather(winners, first, stride, length, integers[11 : 11 + count])
                for column in range(count):
                    line = (
                        spare[3 + column, :length]
                        if stride > 1
                        else squares[first : first + length]
                    )
                    if winners is None:
                        _lower(line, None, steps[axis], spare, integers)
                    else:
                        names = integers[11 + column] if stride > 1 else winners[first:]
                        _lower(line, names, steps[axis], spare, integers)
                if stride > 1:
                    _scatter(squares, first, stride, length, spare[3 : 3 + count])
                    if winners is not None:
                        _scatter(winners, first, stride, length, integers[11 : 11 + count])


@helper
def _lower_nearby(slab: Any, stride: int, step: float, padded: Any) -> bool:
    """Returns False, with nothing changed, if a site beyond its reach might be nearer."""
    size, reach = len(slab), min(_NEARBY, len(slab) // stride - 1)
    block, before = padded[:_BLOCK], padded[_BLOCK:]
    copy, after = before[reach * stride :], before[reach * stride + size :]
    for x in range(reach * stride):
        before[x] = after[x] = inf
    for x in range(size):
        copy[x] = slab[x]
    for start in range(0, size, _BLOCK):
        own, k, is_open = slab[start : start + _BLOCK], 0, False
        for x in range(len(own)):
            block[x] = own[x]
            is_open |= own[x] != 0
        while is_open and k < reach:
            k, is_open = k + 1, False
            left, right = before[(reach - k) * stride + start :], copy[k * stride + start :]
            square = (k * step) ** 2
            next_square = ((k + 1) * step) ** 2
            for x in range(len(own)):
                block[x] = lower(block[x], lower(left[x], right[x]) + square)
                is_open |= block[x] > next_square
        for x in range(len(own) if k else 0):
            own[x] = block[x]
        if is_open and (reach + 1) * stride < size:
            for x in range(size):
                slab[x] = copy[x]
            return False
    return True


@helper
def _gather(array: Any, first: int, stride: int, length: int, lines: Any) -> None:
    for x in range(length):
        for column in range(len(lines)):
            lines[column, x] = array[at(first + x * stride + column)]


@helper
def _scatter(array: Any, first: int, stride: int, length: int, lines: Any) -> None:
    for x in range(length):
        for column in range(len(lines)):
            array[at(first + x * stride + column)] = lines[column, x]


@helper
def _lower(line: Any, names: Any, step: float, spare: Any, integers: Any) -> None:
    """No parabola wins beyond a site, so each run between two sites has an envelope of its own."""
    x = 0
    while x < len(line):
        if line[at(x)] == 0:
            x += 1
            continue
        start = x
        while x < len(line) and line[at(x)] != 0:
            x += 1
        places, heights, kept = integers[0], spare[1], integers[2]
        count = _envelope(line, max(start - 1, 0), min(x + 1, len(line)), step, places, heights)
        if names is not None:
            for k in range(count):
                kept[k] = names[at(places[k])]
        if count:
            _evaluate(line, names, start, x, step, count, places, heights, kept)


@helper
def _envelope(line: Any, start: int, stop: int, step: float, places: Any, heights: Any) -> int:
    """Lists the parabolas that are lowest somewhere, or nearly so. Returns how many they are."""
    count, square = 0, step * step
    for c in range(start, stop):
        height = line[at(c)]
        if height == inf:
            continue
        while count >= 2:
            a, b = places[at(count - 2)], places[at(count - 1)]
            middle = (c - a) * heights[at(count - 1)]
            sides = (c - b) * heights[at(count - 2)] + (b - a) * height
            if middle <= (sides + square * (b - a) * (c - b) * (c - a)) * (1 + _NEARLY):
                break
            count -= 1
        places[at(count)], heights[at(count)] = c, height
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
    kept: Any,
) -> None:
    first = 0  # no parabola before it can win any more
    for x in range(start, stop):
        lowest, winner = heights[at(first)] + ((x - places[at(first)]) * step) ** 2, kept[at(first)]
        for k in range(first + 1, count):
            value = heights[at(k)] + ((x - places[at(k)]) * step) ** 2
            if value > lowest * (1 + _NEARLY):
                break
            if names is not None and value <= lowest:
                winner = kept[at(k)] if value < lowest else max(winner, kept[at(k)])
            lowest, first = min(lowest, value), k
        line[at(x)] = lowest
        if names is not None:
            names[at(x)] = winner
