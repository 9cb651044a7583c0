"""The max-tree as a parent for each pixel, and what follows from it.

A component's first pixel at its own level stands for it. Parents come first in the `order`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.level_sets.framing import Frame
from morphchain.algorithms.shared.neighbours import Neighbourhood, Table
from morphchain.compiling.jit import kernel


def tree(item: NDArray[Any], around: Neighbourhood) -> tuple[Table, Table]:
    """The parents, flattened, and the order."""
    frame, order = Frame(item.shape, around), item.argsort(axis=None, kind="stable")
    ordered, ranks = item.ravel()[order], np.zeros(item.size, np.int64)
    np.cumsum(ordered[1:] != ordered[:-1], out=ranks[1:])
    below, roots, turns = np.arange(item.size), np.arange(item.size), np.zeros(frame.size, np.int64)
    _link(frame.places()[order], ranks, frame.steps, turns, roots, below)
    parents = np.empty(item.size, np.int64)
    parents[order] = order[below]
    return parents, order


@kernel
def _link(
    places: Any, ranks: Table, steps: Table, turns: Table, roots: Table, parents: Table
) -> None:
    """Pixels go by their turn in the order. Turn 0 comes last, so it also means "not yet"."""
    for turn in range(len(places) - 1, -1, -1):
        for step in steps:
            root = turns[places[turn] + step]
            if not root:
                continue
            while roots[root] != root:
                roots[root] = roots[roots[root]]
                root = roots[root]
            roots[root] = parents[root] = turn
        turns[places[turn]], parents[turn] = turn, turn
    for turn in range(len(places)):
        above = parents[parents[turn]]
        if ranks[above] == ranks[parents[turn]]:
            parents[turn] = above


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
    pixels, is_leaf = item.ravel(), np.ones(item.size, bool)
    is_higher = pixels != pixels[parents]
    is_leaf[parents[is_higher]] = False
    is_higher[order[0]] = True
    firsts = order[(is_leaf & is_higher)[order]]
    labels = np.zeros(item.size, np.uint64)
    labels[firsts] = np.arange(len(firsts), 0, -1)
    return np.where(is_higher, labels, labels[parents]).reshape(item.shape)
