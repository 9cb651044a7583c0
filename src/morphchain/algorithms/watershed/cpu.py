"""The watershed, by flooding from markers (Meyer, 1994), with scikit-image's order of pixels.

A pixel is flooded at its own level, or at once if the water already stands higher. Pixels of one
level go first come, first served, and markers come in reading order. The components of a mask flood
independently, which lets threads share them and keeps each flood in the cache.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.components.cpu import Components
from morphchain.algorithms.shared.neighbour_indices import is_interior, moved
from morphchain.algorithms.shared.neighbours import Neighbourhood, Table
from morphchain.algorithms.shared.radix_queue import Arrays, Queue, coming, last_key, pop, push
from morphchain.algorithms.shared.sort_keys import Order, key_of, order_of
from morphchain.compiling.bands import (
    as_integers,
    as_rows,
    bands_of,
    in_bands,
    index_type,
    threads_for,
)
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, prefetch, trailing_zeros, wide
from morphchain.compiling.threads import each

# The bits of a pixel's state.
_OPEN = 1  # in the mask, and not reached yet
_SETTLED = 2  # its label is final, and counts in drawing lines
_MARKER = 4
_AT_EDGE = 8  # some of its neighbours lie outside the item

_QUEUED_AT_ONCE = 1 << 17
_PIXELS_A_FLOOD = 1 << 16
_MOST_FLOODS = 64
_PREFETCHED = 8  # pops ahead


def flood(
    image: NDArray[Any],
    labels: NDArray[Any],
    mask: NDArray[np.bool_] | None,
    around: Neighbourhood,
    workers: int | None,
    *,
    draws_lines: bool = False,
    compactness: float = 0,
    is_reversed: bool = False,
) -> NDArray[Any]:
    """In place: `labels` comes as the markers. With a compactness, the image holds float64."""
    threads = threads_for(image.size, workers)
    state = _Flood(image, labels, around, order_of(image.dtype, is_reversed))
    state.draws_lines, state.compactness = draws_lines, float(compactness)
    if compactness:
        state.sources = np.empty(image.size, index_type(image.size))
    inside = None if mask is None else as_rows(mask).view(np.int8)
    outputs = as_rows(as_integers(labels)), around.reach, state.item
    in_bands(_start, as_rows(state.states.reshape(image.shape)), threads, inside, *outputs)
    is_divided = mask is not None or image.ndim > around.ndim
    if is_divided and around.is_adjacency and image.size > 4 * _PIXELS_A_FLOOD:
        mask = np.ones(image.shape, bool) if mask is None else mask
        state.basins = basins = Components.of_mask(mask, around, workers)
        state.is_contested = _fill_uncontested(basins, labels)
        each(state.run, _shared_out(basins, state.is_contested), threads)
    else:
        each(state.run, [_Share(range(0), range(image.size // image.shape[-1]), image.size)], 1)
    return labels


def _fill_uncontested(basins: Components, labels: NDArray[Any]) -> NDArray[np.bool_]:
    """A component whose markers agree needs no flood. Returns which do."""
    rows, is_contested = as_rows(as_integers(labels)), np.zeros(basins.count, bool)
    tables = *basins.runs, basins.owners, np.zeros(basins.count, rows.dtype), is_contested
    in_bands(_compare_markers, rows, 1, *tables)
    in_bands(_fill, rows, basins.threads, *tables)
    return is_contested


class _Share(NamedTuple):
    components: range
    rows: range
    pixels: int


def _shared_out(basins: Components, is_contested: NDArray[np.bool_]) -> list[_Share]:
    """Runs of components with about equally many pixels, largest first."""
    totals = np.concatenate([[0], (basins.sizes() * is_contested).cumsum(dtype=np.int64)])
    if not totals[-1]:
        return []
    floods = min(totals[-1] // _PIXELS_A_FLOOD + 1, _MOST_FLOODS)
    cuts = np.unique(totals.searchsorted(np.linspace(0, totals[-1], floods + 1)))
    cuts[-1] = basins.count
    rows = np.zeros((len(cuts) - 1, 2), np.int64)
    _find_rows(
        np.repeat(np.arange(len(rows), dtype=np.int8), np.diff(cuts)),
        basins.runs.firsts,
        basins.owners,
        rows,
    )
    shares = (
        _Share(range(first, end), range(*span), int(totals[end] - totals[first]))
        for (first, end), span in zip(pairwise(cuts.tolist()), rows.tolist(), strict=True)
    )
    return sorted(shares, key=lambda share: -share.pixels)


class _Flood:
    basins: Components | None = None
    is_contested: NDArray[np.bool_]  # for each of those
    sources: NDArray[Any]  # for a compact flood, the marker that each pixel was reached from
    draws_lines, compactness = False, 0.0

    def __init__(
        self, image: NDArray[Any], labels: NDArray[Any], around: Neighbourhood, order: Order
    ) -> None:
        self.image, self.labels = as_integers(image).reshape(-1), as_integers(labels).reshape(-1)
        self.states, self.order = np.empty(image.size, np.uint8), order
        shape = image.shape[-around.ndim :]
        self.item = np.array(shape, np.int64)
        self.neighbours: tuple[Table, Table, Table] = (
            around.offsets,
            around.distances(shape),
            self.item,
        )

    def run(self, share: _Share) -> Iterator[None]:
        """Floods these components of the mask, or everything."""
        width, first, end = int(self.item[-1]), share.components.start, share.components.stop
        item_type = np.int64 if self.compactness else index_type(self.image.size)
        queue = Queue(self.image.dtype, item_type)
        tables = self.image, self.order, self.states, *self.neighbours
        runs = self.basins and (*self.basins.runs, self.basins.owners, self.is_contested)
        # A marker with no open neighbour does nothing, unless it stops being settled for a line.
        skips = not self.draws_lines
        fits = share.pixels <= _QUEUED_AT_ONCE
        for band in [share.rows] if fits else bands_of(share.rows, width, 1, _QUEUED_AT_ONCE):
            room = queue.with_room_for(min(len(band) * width, share.pixels))
            _queue_markers(band.start, band.stop, runs, first, end, skips, *tables, room)
            yield
        pushes = min(_QUEUED_AT_ONCE, 2 * share.pixels) + len(self.neighbours[0]) + 1
        flood: Callable[..., bool] = partial(_flood, pushes, self.draws_lines)
        if self.compactness:
            heights = self.image.view(float)
            flood = partial(_flood_compactly, pushes, heights, self.compactness, self.sources)
        while flood(self.labels, *tables, queue.with_room_for(pushes)):
            yield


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
            own[x] = _MARKER | _SETTLED if labelled[x] else _OPEN
        if mask is not None:
            inside = mask[row]
            for x in range(len(own)):
                own[x] *= inside[x] != 0
                labelled[x] *= inside[x] != 0
        depth = reach[-1] if is_interior(row, reach, item, len(item) - 1) else len(own)
        for x in range(min(depth, len(own))):
            own[x] |= _AT_EDGE
            own[len(own) - 1 - x] |= _AT_EDGE


@kernel
def _compare_markers(
    start: int,
    stop: int,
    labels: Any,
    firsts: Any,
    edges: Any,
    owners: Any,
    found: Any,
    differ: Any,
) -> None:
    """Notes a label of each component, and whether it has others."""
    for row in range(start, stop):
        for run in range(firsts[row], firsts[row + 1]):
            own = at(owners[run])
            if differ[own]:
                continue
            for label in labels[row, edges[2 * run] : edges[2 * run + 1]]:
                if label != 0 and label != found[own]:
                    differ[own], found[own] = found[own] != 0, label


@kernel
def _fill(
    start: int,
    stop: int,
    labels: Any,
    firsts: Any,
    edges: Any,
    owners: Any,
    found: Any,
    differ: Any,
) -> None:
    for row in range(start, stop):
        for run in range(firsts[row], firsts[row + 1]):
            if not differ[owners[run]]:
                for x in range(at(edges[2 * run]), at(edges[2 * run + 1])):
                    labels[row, x] = found[owners[run]]


@kernel
def _find_rows(shares: Any, firsts: Any, owners: Any, rows: Any) -> None:
    """The first row of each share, and the row after its last."""
    for row in range(len(firsts) - 1):
        for run in range(firsts[row], firsts[row + 1]):
            share = shares[owners[run]]
            if not rows[share, 1]:
                rows[share, 0] = row
            rows[share, 1] = row + 1


@helper
def _neighbour(
    pixel: int, i: int, state: int, offsets: Table, distances: Table, item: Table
) -> int:
    """Or the pixel itself, where the neighbour lies outside."""
    if not state & _AT_EDGE:
        return pixel + distances[i]  # type: ignore[no-any-return]
    other = moved(pixel, offsets[i], item, len(item))
    return other if other >= 0 else pixel


@kernel
def _queue_markers(
    start: int,
    stop: int,
    runs: Any,
    first: int,
    end: int,
    skips: bool,
    image: Any,
    order: Order,
    states: Any,
    offsets: Table,
    distances: Table,
    item: Table,
    queue: Arrays,
) -> None:
    width = item[-1]
    for row in range(start, stop):
        for run in range(0, 1) if runs is None else range(runs[0][row], runs[0][row + 1]):
            left, right = 0, width
            if runs is not None:
                is_ours = first <= runs[2][run] < end and runs[3][runs[2][run]]
                left, right = runs[1][2 * run], runs[1][2 * run + 1] if is_ours else 0
            for pixel in range(row * width + left, row * width + right):
                state = states[at(pixel)]
                if not state & _MARKER:
                    continue
                beside = 0
                for i in range(len(distances)):
                    beside |= states[at(_neighbour(pixel, i, state, offsets, distances, item))]
                if beside & _OPEN or not skips:
                    push(queue, key_of(image[at(pixel)], order), pixel)


@kernel
def _flood(
    pushes: int,
    draws_lines: bool,
    labels: Any,
    image: Any,
    order: Order,
    states: Any,
    offsets: Table,
    distances: Table,
    item: Table,
    queue: Arrays,
) -> bool:
    """Returns whether it stopped for want of room, with more to do."""
    while pushes > len(distances):
        pushes -= 1
        pixel = pop(queue)
        if pixel < 0:
            return False
        _prefetch_around(coming(queue, _PREFETCHED), item[-1], labels, image, states)
        level, label, state = last_key(queue), labels[at(pixel)], states[at(pixel)]
        if not (draws_lines or state & _AT_EDGE or len(distances) > 62):
            opens = 0  # one bit for each neighbour, so that the closed ones cost no branch
            for i in range(len(distances)):
                opens |= (states[at(pixel + distances[i])] & _OPEN) << i
            while opens:
                other = at(pixel + distances[at(trailing_zeros(opens))])
                opens &= opens - 1
                states[other] ^= _OPEN
                labels[other] = label
                push(queue, max(key_of(image[other], order), level), wide(other))
                pushes -= 1
            continue
        meets_another = False
        for i in range(len(distances)):
            other = at(_neighbour(pixel, i, state, offsets, distances, item))
            if states[other] & _OPEN:
                states[other] ^= _OPEN
                labels[other] = label
                push(queue, max(key_of(image[other], order), level), wide(other))
                pushes -= 1
            elif draws_lines and states[other] & _SETTLED:
                meets_another |= labels[other] != label
        if draws_lines:
            states[at(pixel)] = state & ~_SETTLED if meets_another else state | _SETTLED
            labels[at(pixel)] = 0 if meets_another and not state & _MARKER else label
    return True


@helper
def _prefetch_around(pixel: int, width: int, labels: Any, image: Any, states: Any) -> None:
    for near in range(pixel - width, pixel + width + 1, width):
        prefetch(labels.ctypes.data + near * labels.itemsize)
        prefetch(image.ctypes.data + near * image.itemsize)
        prefetch(states.ctypes.data + near)


@kernel
def _flood_compactly(
    pushes: int,
    heights: Any,
    compactness: float,
    sources: Any,
    labels: Any,
    _: Any,
    order: Order,
    states: Any,
    offsets: Table,
    distances: Table,
    item: Table,
    queue: Arrays,
) -> bool:
    """A pixel's level grows with its distance from the marker, so each neighbour makes an offer.

    An entry is a pixel, and above those bits one more than the number of the offset that led to it.
    """
    while pushes > len(distances):
        pushes -= 1
        entry = pop(queue)
        if entry < 0:
            return False
        pixel, way = entry & (1 << 44) - 1, (entry >> 44) - 1
        state = states[pixel]
        if way >= 0 and not state & _OPEN:
            continue
        source = pixel if way < 0 else sources[pixel - distances[way]]
        sources[pixel] = source
        states[pixel], labels[pixel] = state & ~_OPEN, labels[source]
        for i in range(len(distances)):
            other = _neighbour(pixel, i, state, offsets, distances, item)
            if states[other] & _OPEN:
                height: Any = np.float64(
                    heights[other] + compactness * distance_between(other, source, item)
                )
                key = max(key_of(height.view(np.int64), order), last_key(queue))
                push(queue, key, i + 1 << 44 | other)
                pushes -= 1
    return True


@helper
def distance_between(a: int, b: int, item: Table) -> float:
    squares = 0
    for axis in range(len(item) - 1, -1, -1):
        squares += (a % item[axis] - b % item[axis]) ** 2
        a, b = a // item[axis], b // item[axis]
    return sqrt(squares)
