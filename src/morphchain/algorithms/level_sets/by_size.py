"""Openings by area or diameter, by union and find on pixels (Meijster and Wilkinson, 2002).

Pixels are taken from the highest down. A component that is large enough joins no other.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.level_sets.framing import Frame
from morphchain.algorithms.level_sets.sorting import ascending
from morphchain.algorithms.shared.neighbours import Neighbourhood, Table
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, prefetch
from morphchain.compiling.threads import each, thread_count

_BAND_PIXELS = 1 << 17  # about what a core's cache holds
_PREFETCHED = 16  # pixels ahead
_UNSEEN = 0  # in a forest, where a root has its size negated, and any other pixel its parent


def opened(
    item: NDArray[Any],
    least: int,
    by_diameter: bool,
    around: Neighbourhood,
    closes: bool,
    workers: int | None,
    result: NDArray[Any],
) -> None:
    """The item itself must be as large as `least`.

    A component that large shows it within `least` pixels of any of its own, so bands are apart.
    """
    halo, threads = least - 1, thread_count(workers)
    wished = -(-max(item.size // _BAND_PIXELS, 1) // threads) * threads
    count = min(wished, max(len(item) // (4 * least), min(threads, len(item) // (2 * least)), 1))
    edges = np.linspace(0, len(item), count + 1 if item.size > _BAND_PIXELS else 2).astype(int)

    def fill(rows: slice) -> None:
        start = max(rows.start - halo, 0)
        band = _opened(item[start : rows.stop + halo], least, by_diameter, around, closes)
        result[rows] = band[rows.start - start : rows.stop - start]

    each(fill, list(map(slice, edges, edges[1:])), threads)


def _opened(
    item: NDArray[Any], least: int, by_diameter: bool, around: Neighbourhood, closes: bool
) -> NDArray[Any]:
    frame = Frame(item.shape, around)
    order = ascending(frame.places(), item, is_stable=False)
    order = order if closes else order[::-1].copy()
    forest = np.zeros(frame.size, frame.index_type)
    if by_diameter:
        reaches = np.zeros((frame.size, item.ndim, 2), np.min_scalar_type(2 * least))
        _join_by_diameter(order, forest, frame.steps, least, reaches, np.array(frame.shape))
        del reaches
    else:
        _join_by_area(order, forest, frame.steps, least)
    levels = np.empty(frame.size, f"u{item.itemsize}")
    frame.inside(levels)[...] = item.view(levels.dtype)
    _hand_down(order, forest, levels)
    return frame.inside(levels).view(item.dtype)


@helper
def _root_of(forest: Any, pixel: int) -> int:
    while forest[at(pixel)] > 0:
        parent = forest[at(pixel)]
        if forest[at(parent)] > 0:
            forest[at(pixel)] = forest[at(parent)]
        pixel = forest[at(pixel)]
    return pixel


@kernel
def _join_by_area(order: Any, forest: Any, steps: Any, least: int) -> None:
    for turn, pixel in enumerate(order):
        coming, smalls, area = order[at(min(turn + _PREFETCHED, len(order) - 1))], 0, 1
        for step in steps:  # most neighbours are unseen or large, which takes no branch to tell
            prefetch(forest.ctypes.data + forest.itemsize * (coming + step))
            theirs = forest[at(pixel + step)]
            area += least * (theirs == -least)
            smalls += (theirs != _UNSEEN) & (theirs != -least)
        if not smalls:
            forest[at(pixel)] = -min(area, least)
            continue
        forest[at(pixel)] = -1
        for step in steps:
            if forest[at(pixel + step)] == _UNSEEN:
                continue
            root = _root_of(forest, pixel + step)
            if root == pixel:
                continue
            area -= forest[at(root)]
            if -forest[at(root)] < least:
                forest[at(root)] = pixel
        forest[at(pixel)] = -min(area, least)


@kernel
def _join_by_diameter(
    order: Any, forest: Any, steps: Any, least: int, reaches: Any, shape: Table
) -> None:
    """`reaches` has how far a root's component goes back and forth from it, along each axis."""
    for pixel in order:
        diameter, forest[pixel] = 1, -1
        for step in steps:
            if forest[pixel + step] == _UNSEEN:
                continue
            root = _root_of(forest, pixel + step)
            if root == pixel:
                continue
            diameter = max(diameter, -forest[root])
            if -forest[root] < least:
                forest[root] = pixel
                if diameter < least:
                    diameter = _widened(reaches, pixel, root, shape)
        forest[pixel] = -min(diameter, least)


@helper
def _widened(reaches: Any, pixel: int, root: int, shape: Table) -> int:
    """The pixel's diameter, once the root's component is part of its own."""
    diameter, own, other = 1, pixel, root
    for axis in range(len(shape) - 1, -1, -1):
        ahead = other % shape[axis] - own % shape[axis]
        own, other = own // shape[axis], other // shape[axis]
        back = max(int(reaches[pixel, axis, 0]), int(reaches[root, axis, 0]) - ahead)
        forth = max(int(reaches[pixel, axis, 1]), int(reaches[root, axis, 1]) + ahead)
        reaches[pixel, axis, 0], reaches[pixel, axis, 1] = back, forth
        diameter = max(diameter, back + forth + 1)
    return diameter


@kernel
def _hand_down(order: Any, forest: Any, levels: Any) -> None:
    for pixel in order[::-1]:
        if forest[pixel] > 0:
            levels[pixel] = levels[forest[pixel]]
