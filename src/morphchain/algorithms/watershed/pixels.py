"""What a flood knows of each pixel, and how it reaches the neighbours."""

from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbour_indices import is_interior, moved
from morphchain.algorithms.shared.neighbours import Neighbourhood, Table
from morphchain.compiling.bands import as_integers, as_rows, in_bands
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import prefetch

# The bits of a pixel's state.
OPEN = 1  # in the mask, and not reached yet
SETTLED = 2  # its label is final, and counts in drawing lines
MARKER = 4
AT_EDGE = 8  # some of its neighbours lie outside the item


def first_states(
    labels: NDArray[Any], mask: NDArray[np.bool_] | None, around: Neighbourhood, threads: int
) -> NDArray[np.uint8]:
    """Flattened. It also clears the markers that lie outside the mask."""
    states, item = (
        np.empty(labels.shape, np.uint8),
        np.array(labels.shape[-around.ndim :], np.int64),
    )
    inside = None if mask is None else as_rows(mask).view(np.int8)
    tables = inside, as_rows(as_integers(labels)), around.reach, item
    in_bands(_start, as_rows(states), threads, *tables)
    return states.ravel()


@kernel
def _start(
    start: int,
    stop: int,
    states: Any,
    mask: Any,
    labels: Any,
    reach: Table,
    item: Table,
) -> None:
    for row in range(start, stop):
        own, labelled = states[row], labels[row]
        for x in range(len(own)):
            own[x] = MARKER | SETTLED if labelled[x] else OPEN
        if mask is not None:
            inside = mask[row]
            for x in range(len(own)):
                own[x] *= inside[x] != 0
                labelled[x] *= inside[x] != 0
        depth = reach[-1] if is_interior(row, reach, item, len(item) - 1) else len(own)
        for x in range(min(depth, len(own))):
            own[x] |= AT_EDGE
            own[len(own) - 1 - x] |= AT_EDGE


@helper
def neighbour(pixel: int, i: int, state: int, offsets: Table, distances: Table, item: Table) -> int:
    """Or the pixel itself, where the neighbour lies outside."""
    if not state & AT_EDGE:
        return pixel + distances[i]  # type: ignore[no-any-return]
    other = moved(pixel, offsets[i], item, len(item))
    return other if other >= 0 else pixel


@helper
def prefetch_around(pixel: int, width: int, labels: Any, image: Any, states: Any) -> None:
    for near in range(pixel - width, pixel + width + 1, width):
        prefetch(labels.ctypes.data + near * labels.itemsize)
        prefetch(image.ctypes.data + near * image.itemsize)
        prefetch(states.ctypes.data + near)


@helper
def distance_between(a: int, b: int, item: Table) -> float:
    squares = 0
    for axis in range(len(item) - 1, -1, -1):
        squares += (a % item[axis] - b % item[axis]) ** 2
        a, b = a // item[axis], b // item[axis]
    return sqrt(squares)
