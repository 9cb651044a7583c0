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
