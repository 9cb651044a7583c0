"""In integers that count half pixels, so that whether a pixel lies on an edge is never rounded.

A hull's left side is the convex chain of its rows' first pixels. Its right side is
the same for the last pixels, with the columns negated.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Table
from morphchain.compiling.jit import helper, kernel

_NONE = 1 << 40  # for a row without pixels


def of_labels(labels: NDArray[Any], count: int, is_widened: bool, has_edges: bool) -> NDArray[Any]:
    """The union of the hulls of labels 1 to `count`.

    If `is_widened`, a pixel is a diamond that reaches half way to its neighbours. `has_edges`
    takes in the pixels whose centres lie on a hull's edge.
    """
    rows = np.tile([len(labels), -1], (count + 1, 1))
    _find_rows(labels, rows)
    heights = (rows[:, 1] - rows[:, 0] + 1).clip(0)
    starts, ends = heights.cumsum() - heights, np.full((2, heights.sum()), _NONE)
    _find_ends(labels, starts - rows[:, 0], ends)
    result = np.zeros(labels.shape, bool)
    chain = np.empty((2 * len(labels) + 2, 2), np.int64)
    _fill(rows[:, 0], starts, heights, ends, int(is_widened), has_edges, chain, result)
    return result


@kernel
def _find_rows(labels: Any, rows: Table) -> None:
    for y in range(len(labels)):
        before = 0
        for label in labels[y]:
            if label and label != before:
                rows[label, 0], rows[label, 1] = min(rows[label, 0], y), y
            before = label


@kernel
def _find_ends(labels: Any, offsets: Table, ends: Table) -> None:
    """For each row of each label, its first column and its last one negated."""
    width = labels.shape[1]
    for y in range(len(labels)):
        row, start = labels[y], 0
        while start < width:
            label, stop = row[start], start + 1
            while stop < width and row[stop] == label:
                stop += 1
            if label:
                place = offsets[label] + y
                ends[0, place], ends[1, place] = min(ends[0, place], start), 1 - stop
            start = stop


@kernel
def _fill(
    tops: Table,
    starts: Table,
    heights: Table,
    ends: Table,
    half: int,
    has_edges: bool,
    chain: Table,
    result: Any,
) -> None:
    for label in range(1, len(tops)):
        own = ends[:, starts[label] : starts[label] + heights[label]]
        _straighten(own[0], half, has_edges, chain)
        _straighten(own[1], half, has_edges, chain)
        skipped = 0 if has_edges or half else 1  # the first and the last row lie on the edge
        for row in range(skipped, heights[label] - skipped):
            result[tops[label] + row, max(own[0, row], 0) : max(1 - own[1, row], 0)] = True


def measure_planes(
    start: int, stop: int, labels: Any, names: Any, boxes: Table, *rest: Any
) -> None:
    """For those of the objects in a volume one pixel deep, as `_measure` says."""
    height = int((boxes[start:stop, 1, 1] - boxes[start:stop, 0, 1]).max())
    room = np.empty((2, height), np.int64), np.empty((2 * height + 2, 2), np.int64)
    _measure(start, stop, labels[0], names, boxes, *room, *rest)


@kernel
def _measure(
    start: int,
    stop: int,
    labels: Any,
    names: Any,
    boxes: Table,
    ends: Table,
    chain: Table,
    steps: tuple[float, float],
    with_diameters: bool,
    counts: Table,
    diameters: Any,
) -> None:
    """The pixels in each hull, and the longest distance between the middles of their edges."""
    for own in range(start, stop):
        top, height = boxes[own, 0, 1], boxes[own, 1, 1] - boxes[own, 0, 1]
        firsts, lasts = ends[0, :height], ends[1, :height]
        for y in range(height):
            row, left, right = labels[top + y], boxes[own, 0, 2], boxes[own, 1, 2] - 1
            while left <= right and row[left] != names[own]:
                left += 1
            while left < right and row[right] != names[own]:
                right -= 1
            firsts[y], lasts[y] = (left, -right) if left <= right else (_NONE, _NONE)
        _straighten(firsts, 1, True, chain)
        _straighten(lasts, 1, True, chain)
        square = 0.0
        for y in range(height):
            counts[own] += 1 - lasts[y] - firsts[y]
            for other in range(height * with_diameters):
                down, across = abs(other - y) * steps[0], abs(lasts[other] + firsts[y]) * steps[1]
                upright = (down + steps[0]) ** 2 + across**2
                square = max(square, upright, down**2 + (across + steps[1]) ** 2)
        diameters[own] = np.sqrt(square)


@helper
def _straighten(firsts: Table, half: int, has_edges: bool, chain: Table) -> None:
    """In place: from each row's first pixel to the first one within the hull."""
    length = 0
    for y in range(-half, 2 * len(firsts) - 1 + half, 2 - half):
        above, below = firsts[max(y // 2, 0)], firsts[min((y + 1) // 2, len(firsts) - 1)]
        if min(above, below) == _NONE:
            continue
        x = 2 * min(above, below) - (half if y % 2 == 0 else 0)
        while length > 1:
            (y0, x0), (y1, x1) = chain[length - 2], chain[length - 1]
            if (x1 - x0) * (y - y0) < (x - x0) * (y1 - y0):
                break
            length -= 1
        chain[length, 0], chain[length, 1] = y, x
        length += 1
    link = 0
    for row in range(len(firsts) if length > 1 else 0):
        while chain[link + 1, 0] < 2 * row:
            link += 1
        (y0, x0), (y1, x1) = chain[link], chain[link + 1]
        edge, unit = x0 * (y1 - y0) + (x1 - x0) * (2 * row - y0), 2 * (y1 - y0)
        firsts[row] = -(-edge // unit) if has_edges else edge // unit + 1
