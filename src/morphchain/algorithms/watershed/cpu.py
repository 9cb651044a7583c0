"""The watershed, by flooding from markers (Meyer, 1994), with scikit-image's order of pixels.

A pixel is flooded at its own level, or at once if the water already stands higher. Pixels of one
level go first come, first served, and markers come in reading order. The components of a mask flood
independently, which lets threads share them and keeps each flood in the cache.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.components.cpu import Components
from morphchain.algorithms.shared.neighbours import Neighbourhood, Table
from morphchain.algorithms.shared.radix_queue import Arrays, Queue, coming, last_key, pop, push
from morphchain.algorithms.shared.sort_keys import Order, key_of, order_of
from morphchain.algorithms.watershed.pixels import (
    AT_EDGE,
    MARKER,
    OPEN,
    SETTLED,
    distance_between,
    first_states,
    neighbour,
    prefetch_around,
)
from morphchain.compiling.bands import (
    as_integers,
    as_rows,
    bands_of,
    in_bands,
    index_type,
    threads_for,
)
from morphchain.compiling.jit import kernel
from morphchain.compiling.memory import at, trailing_zeros, wide
from morphchain.compiling.threads import each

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
    states = first_states(labels, mask, around, threads)
    state = _Flood(image, labels, states, around, order_of(image.dtype, is_reversed))
    state.draws_lines, state.compactness = draws_lines, float(compactness)
    if compactness:
        state.sources = np.empty(image.size, index_type(image.size))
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
        self,
        image: NDArray[Any],
        labels: NDArray[Any],
        states: Any,
        around: Neighbourhood,
        order: Order,
    ) -> None:
        self.image, self.labels = as_integers(image).reshape(-1), as_integers(labels).reshape(-1)
        self.states, self.order = states, order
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
                if not state & MARKER:
                    continue
                beside = 0
                for i in range(len(distances)):
                    beside |= states[at(neighbour(pixel, i, state, offsets, distances, item))]
                if beside & OPEN or not skips:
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
        prefetch_around(coming(queue, _PREFETCHED), item[-1], labels, image, states)
        level, label, state = last_key(queue), labels[at(pixel)], states[at(pixel)]
        if not (draws_lines or state & AT_EDGE or len(distances) > 62):
            opens = 0  # one bit for each neighbour, so that the closed ones cost no branch
            for i in range(len(distances)):
                opens |= (states[at(pixel + distances[i])] & OPEN) << i
            while opens:
                other = at(pixel + distances[at(trailing_zeros(opens))])
                opens &= opens - 1
                states[other] ^= OPEN
                labels[other] = label
                push(queue, max(key_of(image[other], order), level), wide(other))
                pushes -= 1
            continue
        meets_another = False
        for i in range(len(distances)):
            other = at(neighbour(pixel, i, state, offsets, distances, item))
            if states[other] & OPEN:
                states[other] ^= OPEN
                labels[other] = label
                push(queue, max(key_of(image[other], order), level), wide(other))
                pushes -= 1
            elif draws_lines and states[other] & SETTLED:
                meets_another |= labels[other] != label
        if draws_lines:
            states[at(pixel)] = state & ~SETTLED if meets_another else state | SETTLED
            labels[at(pixel)] = 0 if meets_another and not state & MARKER else label
    return True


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
        if way >= 0 and not state & OPEN:
            continue
        source = pixel if way < 0 else sources[pixel - distances[way]]
        sources[pixel] = source
        states[pixel], labels[pixel] = state & ~OPEN, labels[source]
        for i in range(len(distances)):
            other = neighbour(pixel, i, state, offsets, distances, item)
            if states[other] & OPEN:
                height: Any = np.float64(
                    heights[other] + compactness * distance_between(other, source, item)
                )
                key = max(key_of(height.view(np.int64), order), last_key(queue))
                push(queue, key, i + 1 << 44 | other)
                pushes -= 1
    return True
