"""The watershed with the very heap of scikit-image, for `patch`.

Markers of equal height leave a binary heap in an order that depends on all else that passes through
it. So this flood takes one thread, and pushes just what scikit-image pushes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Neighbourhood, Table
from morphchain.algorithms.shared.sort_keys import Order, key_of, order_of
from morphchain.algorithms.watershed.cpu import distance_between
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, prefetch, wide

# An entry is a key, and a word with its age above its pixel. Those of markers have age 0.
_PIXEL = 2**32 - 1
_MOST_PUSHES = 1 << 20  # between two looks at Ctrl-C


def flood(
    image: NDArray[Any],
    markers: NDArray[Any],
    mask: NDArray[np.bool_] | None,
    around: Neighbourhood,
    *,
    draws_lines: bool = False,
    compactness: float = 0,
) -> NDArray[Any]:
    """For one item with fewer than 2³¹ pushes."""
    frame = [(reach, reach) for reach in around.reach.tolist()]
    heights = np.pad(image.astype(float, copy=False), frame)
    inside = np.pad(np.ones(image.shape, bool) if mask is None else mask, frame).ravel()
    labels = np.pad(markers, frame).ravel()
    firsts = np.flatnonzero(labels != 0)
    labels[firsts[~inside[firsts]]] = 0
    firsts, order = firsts[inside[firsts]], order_of(heights.dtype, False)
    heap, counts = np.empty((len(firsts), 2), np.int64), np.array([len(firsts), 0])
    _start(heap, firsts, heights.view(np.int64).ravel(), order)
    inside[firsts] = is_late = bool(draws_lines or compactness)
    steps, sources = around.distances(heights.shape), np.empty(0, np.uint32)
    pushes = min(_MOST_PUSHES, image.size) + len(steps)
    while counts[0]:
        if len(heap) < counts[0] + pushes:
            heap = _longer(heap, counts[0], 2 * counts[0] + pushes)
        tables = heap, counts, pushes, heights.ravel(), order, labels.view(f"i{labels.itemsize}")
        if not is_late:
            _flood(*tables, inside, steps)
            continue
        if len(sources) <= counts[1] + pushes:
            sources = _longer(sources, len(sources), 2 * counts[1] + pushes + 1)
        _flood_late(*tables, inside, steps, sources, compactness, np.array(heights.shape))
    own = (slice(reach, reach + size) for (reach, _), size in zip(frame, image.shape, strict=True))
    return labels.reshape(heights.shape)[tuple(own)].copy()


def _longer(array: NDArray[Any], used: int, length: int) -> NDArray[Any]:
    longer = np.empty((length, *array.shape[1:]), array.dtype)
    longer[:used] = array[:used]
    return longer


@helper
def _is_before(key: int, word: int, other_key: int, other_word: int) -> bool:
    return (key < other_key) | (key == other_key) & (word | _PIXEL < other_word)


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
    rises from there (Floyd, 1964). It ends where it would by sinking from the top.
    """
    place = 0
    while 2 * place + 1 < count:
        left = at(2 * place + 1)
        right = left + at(1)
        is_right = _is_before(heap[right, 0], heap[right, 1], heap[left, 0], heap[left, 1])
        child = 2 * place + 1 + (is_right & (2 * place + 2 < count))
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
    is_open: Any,
    steps: Table,
) -> None:
    count, age = counts[0], counts[1]
    while count and age + len(steps) <= counts[1] + pushes:
        level, pixel = heap[0, 0], heap[0, 1] & _PIXEL
        for step in steps:  # arrives while the heap is put in order
            prefetch(heights.ctypes.data + 8 * (pixel + step))
            prefetch(labels.ctypes.data + labels.itemsize * (pixel + step))
            prefetch(is_open.ctypes.data + pixel + step)
        count -= 1
        _drop_first(heap, count)
        for step in steps:
            if is_open[at(pixel + step)]:
                is_open[at(pixel + step)], labels[at(pixel + step)] = False, labels[at(pixel)]
                height: Any = np.float64(heights[at(pixel + step)])
                key, age = max(key_of(height.view(np.int64), order), level), age + 1
                _rise(heap, count, key, age << 32 | pixel + step, False)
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
    inside: Any,
    steps: Table,
    sources: Any,
    compactness: float,
    shape: Table,
) -> None:
    """With lines or a compactness, a pixel gets its label only as it leaves the heap."""
    count, age = counts[0], counts[1]
    while count and age + len(steps) <= counts[1] + pushes:
        level, pixel, own_age = heap[0, 0], heap[0, 1] & _PIXEL, heap[0, 1] >> 32
        source = wide(sources[own_age]) if own_age else pixel
        count -= 1
        _drop_first(heap, count)
        if labels[pixel] and own_age:
            continue
        for step in steps[: len(steps) * (not compactness)]:
            if inside[pixel + step] and labels[pixel + step] not in (0, labels[source]):
                inside[pixel] = False
        if inside[pixel]:
            labels[pixel] = labels[source]
        for step in steps:
            if inside[pixel + step] and not labels[pixel + step]:
                away = distance_between(pixel + step, source, shape) if compactness else 0.0
                height: Any = np.float64(heights[pixel + step] + compactness * away)
                key, age = max(key_of(height.view(np.int64), order), level), age + 1
                _rise(heap, count, key, age << 32 | pixel + step, False)
                sources[age], count = source, count + 1
    counts[0], counts[1] = count, age
