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
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, most, prefetch, wide

_PREFETCHED = 16  # pixels ahead


def tree(item: NDArray[Any], around: Neighbourhood) -> tuple[Table, Table]:
    """The parents, flattened, and the order."""
    frame, order = Frame(item.shape, around), ascending(np.arange(item.size), item, is_stable=True)
    ways, of_roots = (
        np.zeros(frame.size, frame.index_type),
        np.empty((frame.size, 2), frame.index_type),
    )
    parents = np.arange(item.size, dtype=np.int64)
    _link(order, frame.places().take(order), frame.steps, ways, of_roots, parents)
    _skip_equals(order, _bits(item), parents)
    return parents, order


def _bits(item: NDArray[Any]) -> NDArray[Any]:
    """Equal where the pixels are. Adding 0 turns -0.0 into 0.0."""
    return as_integers(item + 0 if item.dtype.kind == "f" else item).ravel()


@kernel
def _link(order: Table, places: Any, steps: Any, ways: Any, roots: Any, parents: Table) -> None:
    """`ways` leads to a component's root, which leads to itself. It is 0 until a pixel has come.

    `roots` has a component's size, and the last pixel that came to it. `places` are in the frame.
    """
    for turn in range(len(order) - 1, -1, -1):
        pixel, place = order[at(turn)], wide(places[at(turn)])
        coming = wide(places[at(max(turn - _PREFETCHED, 0))])
        # Most pixels touch one component, two steps from its root, which takes no branch to tell.
        first, own = at(-1), 0
        for step in steps:
            prefetch(ways.ctypes.data + ways.itemsize * (coming + step))
            root = wide(ways[at(ways[at(ways[at(place + step)])])])
            first, own = min(first, at(root - 1)), most(own, root)
        if first == at(own - 1) and ways[at(own)] == own != 0:
            parents[at(roots[at(own), 1])], ways[at(place)] = pixel, own
            roots[at(own), 0] += 1
        else:
            own = _joined(place, pixel, steps, ways, roots, parents)
        roots[at(own), 1] = pixel


@helper
def _joined(place: int, pixel: int, steps: Any, ways: Any, roots: Any, parents: Table) -> int:
    """The root of the component that this pixel makes of those around it."""
    own, ways[at(place)], roots[at(place), 0] = place, place, 1
    for step in steps:
        root = wide(ways[at(place + step)])
        while ways[at(root)] != root:
            ways[at(root)] = ways[at(ways[at(root)])]
            root = wide(ways[at(root)])
        if root != 0 and root != own:
            parents[at(roots[at(root), 1])] = pixel
            small, own = (own, root) if roots[at(root), 0] >= roots[at(own), 0] else (root, own)
            roots[at(own), 0] += roots[at(small), 0]
            ways[at(small)] = own
    return own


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
