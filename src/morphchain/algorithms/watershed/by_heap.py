"""The watershed with the very heap of scikit-image, for `patch`.

Markers of equal height leave a binary heap in an order that depends on all else that passes through
it. So this flood takes one thread, and pushes just what scikit-image pushes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Neighbourhood, Table
from morphchain.algorithms.shared.sort_keys import Order, key_of, order_of
from morphchain.algorithms.watershed.pixels import (
    AT_EDGE,
    OPEN,
    SETTLED,
    distance_between,
    first_states,
    neighbour,
    prefetch_around,
)
from morphchain.compiling.bands import as_integers, threads_for
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, is_pair_less, prefetch, wide

# An entry is a key, and a word with its age above its pixel. Those of markers have age 0.
_PIXEL = 2**32 - 1
_MOST_PUSHES = 1 << 20  # between two looks at Ctrl-C


def flood(
    image: NDArray[Any],
    labels: NDArray[Any],
    mask: NDArray[np.bool_] | None,
    around: Neighbourhood,
    workers: int | None,
    *,
    draws_lines: bool = False,
    compactness: float = 0,
) -> NDArray[Any]:
    """In place, for one item of float64 with fewer than 2³¹ pushes."""
    states = first_states(labels, mask, around, threads_for(image.size, workers))
    markers, order = np.flatnonzero(labels != 0), order_of(image.dtype, False)
    heap, counts = np.empty((len(markers), 2), np.int64), np.array([len(markers), 0])
    _start(heap, markers, as_integers(image).ravel(), order)
    neighbours = around.offsets, around.distances(image.shape), np.array(image.shape)
    tables = image.ravel(), order, as_integers(labels).ravel(), states, *neighbours
    pushes, sources = min(_MOST_PUSHES, image.size) + len(around.offsets), np.empty(0, np.uint32)
    while counts[0]:
        if len(heap) < counts[0] + pushes:
            heap = _longer(heap, counts[0], 2 * (counts[0] + pushes))
        if not (draws_lines or compactness):
            _flood(heap, counts, pushes, *tables)
            continue
        if len(sources) <= counts[1] + pushes:
            sources = _longer(sources, len(sources), 2 * (counts[1] + pushes))
        _flood_late(heap, counts, pushes, *tables, sources, compactness)
    return labels


def _longer(array: NDArray[Any], used: int, length: int) -> NDArray[Any]:
    longer = np.empty((length, *array.shape[1:]), array.dtype)
    longer[:used] = array[:used]
    return longer


@helper
def _is_before(key: int, word: int, other_key: int, other_word: int) -> Any:
    return is_pair_less(key, word | _PIXEL, other_key, other_word)


@helper
def _rise(heap: Table, place: int, key: int, word: int, passes_equals: bool) -> None:
    while place:
        parent = at((place - 1) >> 1)
        above, its_word = heap[parent, 0], heap[parent, 1]
        if passes_equals and _is_before(above, its_word, key, word):
            break
        if not passes_equals and not _is_before(key, word, above, its_word):
            break
        heap[at(place), 0], heap[at(place), 1] = above, its_word
        place = (place - 1) >> 1
    heap[at(place), 0], heap[at(place), 1] = key, word


@helper
def _drop_first(heap: Table, count: int) -> None:
    """`count` is without it. The gap sinks to a leaf, which takes no branch, and the last entry
    rises from there. It ends where it would by sinking from the top.
    """
    place, flat = 0, heap.ctypes.data
    while 2 * place + 1 < count:
        for line in range(5):  # the entries four levels down
            prefetch(flat + 256 * place + 240 + 64 * line)
        child = 2 * place + 1
        if child + 1 < count:
            left, right = heap[at(child)], heap[at(child + 1)]
            child += _is_before(right[0], right[1], left[0], left[1])
        heap[at(place), 0], heap[at(place), 1] = heap[at(child), 0], heap[at(child), 1]
        place = child
    _rise(heap, place, heap[at(count), 0], heap[at(count), 1], True)


@kernel
def _start(heap: Table, markers: Table, bits: Table, order: Order) -> None:
    for turn, pixel in enumerate(markers):
        _rise(heap, turn, key_of(bits[pixel], order), pixel, False)


@kernel
def _flood(
    heap: Table,
    counts: Table,
    pushes: int,
    heights: Any,
    order: Order,
    labels: Any,
    states: Any,
    offsets: Table,
    distances: Table,
    item: Table,
) -> None:
    count, age = counts[0], counts[1]
    while count and age + len(distances) <= counts[1] + pushes:
        level, pixel, count = heap[0, 0], heap[0, 1] & _PIXEL, count - 1
        prefetch_around(pixel, item[-1], labels, heights, states)
        _drop_first(heap, count)
        state = states[at(pixel)]
        for i in range(len(distances)):
            other = neighbour(pixel, i, state, offsets, distances, item)
            if states[at(other)] & OPEN:
                states[at(other)] ^= OPEN
                labels[at(other)], age = labels[at(pixel)], age + 1
                _push(heap, count, heights[at(other)], level, order, age << 32 | other)
                count += 1
    counts[0], counts[1] = count, age


@kernel
def _flood_late(
    heap: Table,
    counts: Table,
    pushes: int,
    heights: Any,
    order: Order,
    labels: Any,
    states: Any,
    offsets: Table,
    distances: Table,
    item: Table,
    sources: Any,
    compactness: float,
) -> None:
    """With lines or a compactness, a pixel gets its label only as it leaves the heap."""
    count, age = counts[0], counts[1]
    while count and age + len(distances) <= counts[1] + pushes:
        level, pixel, own_age = heap[0, 0], heap[0, 1] & _PIXEL, heap[0, 1] >> 32
        source, state, count = (
            wide(sources[own_age]) if own_age else pixel,
            states[pixel],
            count - 1,
        )
        _drop_first(heap, count)
        if labels[pixel] and own_age:
            continue
        is_line = not state & (OPEN | SETTLED)
        for i in range(len(distances) * (not compactness)):
            other = neighbour(pixel, i, state, offsets, distances, item)
            is_line |= states[other] & SETTLED != 0 and labels[other] != labels[source]
        states[pixel] = state & AT_EDGE | (0 if is_line else SETTLED)
        labels[pixel] = labels[pixel if is_line else source]
        for i in range(len(distances)):
            other = neighbour(pixel, i, state, offsets, distances, item)
            if states[other] & OPEN:
                away, age = distance_between(other, source, item) if compactness else 0.0, age + 1
                height = heights[other] + compactness * away
                _push(heap, count, height, level, order, age << 32 | other)
                sources[age], count = source, count + 1
    counts[0], counts[1] = count, age


@helper
def _push(heap: Table, count: int, height: float, level: int, order: Order, word: int) -> None:
    bits: Any = np.float64(height).view(np.int64)
    _rise(heap, count, max(key_of(bits, order), level), word, False)
