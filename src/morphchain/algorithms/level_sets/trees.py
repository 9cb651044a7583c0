"""The max-tree as a parent for each pixel, and what follows from it.

A component's first pixel at its own level stands for it. Parents come first in the `order`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.level_sets.framing import Frame
from morphchain.algorithms.level_sets.sorting import ascending
from morphchain.algorithms.shared.neighbours import Neighbourhood, Table
from morphchain.compiling.bands import as_integers
from morphchain.compiling.jit import kernel
from morphchain.compiling.memory import at, wide


def tree(item: NDArray[Any], around: Neighbourhood) -> tuple[Table, Table]:
    """The parents, flattened, and the order."""
    frame, order = Frame(item.shape, around), ascending(np.arange(item.size), item, is_stable=True)
    sets, pixels = np.zeros(frame.size, frame.index_type), np.empty(frame.size, frame.index_type)
    parents = np.empty(item.size, np.int64)
    _link(order, frame.places(), frame.steps, sets, pixels, parents)
    _skip_equals(order, _bits(item), parents)
    return parents, order


def _bits(item: NDArray[Any]) -> NDArray[Any]:
    """Equal where the pixels are. Adding 0 turns -0.0 into 0.0."""
    return as_integers(item + 0 if item.dtype.kind == "f" else item).ravel()


@kernel
def _link(order: Table, places: Any, steps: Table, sets: Any, lowest: Any, parents: Table) -> None:
    """`sets` has 0 where no pixel has come yet, a root's size negated, and else the way to it.

    `lowest` has the last pixel that came to a root's component.
    """
    for turn in range(len(order) - 1, -1, -1):
        pixel = order[turn]
        own = wide(places[at(pixel)])
        place, sets[at(own)], parents[at(pixel)] = own, -1, pixel
        for step in steps:
            root = place + step
            if not sets[at(root)]:
                continue
            while sets[at(root)] > 0:
                root = wide(sets[at(root)])
            if root != own:
                parents[at(lowest[at(root)])] = pixel
                small, own = (own, root) if sets[at(root)] <= sets[at(own)] else (root, own)
                sets[at(own)] += sets[at(small)]
                sets[at(small)] = own
        lowest[at(own)] = pixel


@kernel
def _skip_equals(order: Table, levels: Any, parents: Table) -> None:
    for pixel in order:
        parent = parents[at(pixel)]
        above = parents[at(parent)]
        parents[at(pixel)] = above if levels[at(above)] == levels[at(parent)] else parent


def pruned(
    item: NDArray[Any], parents: Table, order: Table, least: int, by_diameter: bool
) -> NDArray[Any]:
    """The opening, from a tree that is given."""
    sizes = np.ones(item.size, np.int64)
    if not by_diameter:
        _gather(parents, order, sizes, True)
    for axis in range(item.ndim * by_diameter):
        highest: Table = np.broadcast_to(
            np.indices(item.shape, sparse=True)[axis], item.shape
        ).flatten()
        negated_lowest = -highest
        _gather(parents, order, highest, False)
        _gather(parents, order, negated_lowest, False)
        np.maximum(sizes, highest + negated_lowest + 1, out=sizes)
    _hand_down(parents, order, sizes >= least, sources := np.arange(item.size))
    return item.ravel()[sources].reshape(item.shape)


@kernel
def _gather(parents: Table, order: Table, values: Table, adds: bool) -> None:
    """Each gets the sum or the maximum of those above it."""
    for pixel in order[:0:-1]:
        own, parent = values[pixel], parents[pixel]
        values[parent] = values[parent] + own if adds else max(values[parent], own)


@kernel
def _hand_down(parents: Table, order: Table, are_kept: Any, sources: Table) -> None:
    for pixel in order:
        if not are_kept[pixel]:
            sources[pixel] = sources[parents[pixel]]


def maxima(item: NDArray[Any], parents: Table, order: Table) -> NDArray[np.uint64]:
    """The leaves, numbered from the highest down."""
    labels = np.zeros(item.size, np.int64)
    _number_leaves(order, _bits(item), parents, labels)
    return labels.view(np.uint64).reshape(item.shape)


@kernel
def _number_leaves(order: Table, levels: Any, parents: Table, labels: Table) -> None:
    """A pixel that a higher one points to is marked with -1 meanwhile."""
    count = 0
    for pixel in order[::-1]:
        parent = parents[at(pixel)]
        is_higher = levels[at(pixel)] != levels[at(parent)]
        if (is_higher or parent == pixel) and not labels[at(pixel)]:
            labels[at(pixel)] = count = count + 1
        if is_higher:
            labels[at(parent)] = -1
    for pixel in range(len(labels)):
        parent = at(parents[pixel])
        labels[pixel] = max(labels[parent if levels[pixel] == levels[parent] else at(pixel)], 0)
