"""Gray-scale reconstruction: sweeps of whole rows, then a queue for the pixels that they miss.

After Vincent (1993). The queue gives the highest pixel first, so that each pixel is raised from it
only once, however the image winds. Each thread finishes a band of rows by itself, and what has to
cross between bands follows last.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.bands import (
    as_integers,
    as_rows,
    bands_of,
    evenly,
    in_bands,
    index_type,
    threads_for,
)
from morphchain.algorithms.grid import is_interior, moved
from morphchain.algorithms.keys import (
    Order,
    bits_of,
    copy_keys,
    higher,
    key_of,
    lower,
    order_of,
    raise_to_neighbours,
)
from morphchain.algorithms.neighbours import Neighbourhood, Table
from morphchain.algorithms.radix_queue import Arrays, Queue, last_key, pop, push
from morphchain.engines.cpu.jit import helper, kernel
from morphchain.engines.cpu.memory import at, wide
from morphchain.engines.cpu.threads import each

_QUEUED_AT_ONCE = 1 << 17
_SCANNED_AT_ONCE = 64


def reconstruct(
    seed: NDArray[Any], mask: NDArray[Any], around: Neighbourhood, erodes: bool, workers: int | None
) -> None:
    """In place, for a seed and a mask of one dtype. A value spreads to the pixels `around` it."""
    threads = threads_for(seed.size, workers)
    state = _Reconstruction(seed, mask, around, order_of(seed.dtype, erodes))
    rows = range(len(state.keys))
    bands = evenly(rows, threads)
    each(state.finish, bands, threads)
    if len(bands) > 1:
        far = around.rows_reached(seed.shape[-around.ndim :])
        seams = [rows[max(band.start - far, 0) : band.start + far] for band in bands[1:]]
        each(lambda _: state.settle(seams, rows, around.mirrored.links), [rows], 1)
    in_bands(_to_pixels, state.keys, threads, state.order)


class _Reconstruction:
    def __init__(
        self, seed: NDArray[Any], mask: NDArray[Any], around: Neighbourhood, order: Order
    ) -> None:
        self.keys, self.mask = as_rows(as_integers(seed)), as_rows(as_integers(mask))
        self.around, self.order, self.width = around, order, seed.shape[-1]
        self.item = np.array(seed.shape[-around.ndim :], np.int64)
        self.distances: Table = around.distances(seed.shape[-around.ndim :])

    def finish(self, band: range) -> Iterator[None]:
        """As if the band were the whole image."""
        sources, limits = self.around.mirrored, np.empty(self.width, self.keys.dtype)
        tables = band.start, band.stop, self.keys, self.mask, self.order, self.item, limits
        pieces = bands_of(band, self.width)
        for rows in pieces:
            _sweep(rows.start, rows.stop, 1, sources.earlier_links, sources.has_left, *tables)
            yield
        for rows in reversed(pieces):
            _sweep(rows[-1], rows.start - 1, -1, sources.later_links, sources.has_right, *tables)
            yield
        # The second sweep has left nothing to take from later rows.
        yield from self.settle([band], band, sources.links_up_to_own)

    def settle(self, unsettled: list[range], band: range, links: Table) -> Iterator[None]:
        """Finds the pixels of these rows that can still rise, and follows them through the band."""
        queue = Queue(self.keys.dtype, index_type(self.keys.size))
        around, spare = self.around, np.empty((2, self.width), self.keys.dtype)
        tables = band.start, band.stop, self.keys, self.mask, self.order, self.item
        for rows in (p for one in unsettled for p in bands_of(one, self.width, 1, _QUEUED_AT_ONCE)):
            room = queue.with_room_for(len(rows) * self.width)
            _queue_rising(rows.start, rows.stop, links, *tables, spare, room)
            yield
        pushes = min(_QUEUED_AT_ONCE, len(band) * self.width) + len(self.distances)
        follow = partial(_follow, pushes, around.offsets, self.distances, around.reach)
        while follow(*tables, queue.with_room_for(pushes)):
            yield


@kernel
def _sweep(
    start: int,
    stop: int,
    direction: int,
    links: Table,
    scans: bool,
    top: int,
    bottom: int,
    keys: Any,
    mask: Any,
    order: Order,
    item: Table,
    limits: Any,
) -> None:
    """Down, which also turns the seed into keys, or up. Only rows from `top` to `bottom` exist."""
    for row in range(start, stop, direction):
        own = keys[row]
        if direction > 0:
            copy_keys(own, own, order)
        copy_keys(limits, mask[row], order)
        _raise_to_rows(own, row, links, top, bottom, keys, item)
        for x in range(len(own)):
            own[x] = lower(own[x], limits[x])
        if scans:
            _scan(own, limits, direction)


@helper
def _raise_to_rows(
    highest: Any, row: int, links: Table, top: int, bottom: int, keys: Any, item: Table
) -> None:
    for link in range(len(links)):
        other = moved(row, links[link], item, len(item) - 1)
        if top <= other < bottom:
            raise_to_neighbours(highest, keys[other], links[link, -2], links[link, -1])


@helper
def _scan(own: Any, limits: Any, direction: int) -> None:
    """Pixel by pixel, but only in the stretches where a quick look finds one that rises."""
    pairs, ahead = len(own) - 1, int(direction > 0)
    for done in range(0, pairs, _SCANNED_AT_ONCE):
        count = min(_SCANNED_AT_ONCE, pairs - done)
        start = done if ahead else pairs - done - count
        sources, targets = own[start + 1 - ahead :], own[start + ahead :]
        ceilings, rises = limits[start + ahead :], False
        for x in range(at(count)):
            rises |= lower(sources[x], ceilings[x]) > targets[x]
        place = 0 if ahead else count - 1
        carried = sources[place]
        for _ in range(count if rises else 0):
            carried = lower(higher(carried, targets[at(place)]), ceilings[at(place)])
            targets[at(place)] = carried
            place += direction


@kernel
def _queue_rising(
    start: int,
    stop: int,
    links: Table,
    top: int,
    bottom: int,
    keys: Any,
    mask: Any,
    order: Order,
    item: Table,
    spare: Any,
    queue: Arrays,
) -> None:
    highest, limits = spare[0], spare[1]
    for row in range(start, stop):
        own = keys[row]
        for x in range(len(own)):
            highest[x] = own[x]
        _raise_to_rows(highest, row, links, top, bottom, keys, item)
        copy_keys(limits, mask[row], order)
        rises = False
        for x in range(len(own)):
            highest[x] = lower(highest[x], limits[x])
            rises |= highest[x] != own[x]
        for x in range(len(own) if rises else 0):
            if highest[x] != own[x]:
                own[x] = highest[x]
                push(queue, ~wide(own[x]), row * len(own) + x)


@kernel
def _follow(
    pushes: int,
    offsets: Table,
    distances: Table,
    reach: Table,
    top: int,
    bottom: int,
    keys: Any,
    mask: Any,
    order: Order,
    item: Table,
    queue: Arrays,
) -> bool:
    """Returns whether it stopped for want of room, with more to do."""
    first, end = top * keys.shape[1], bottom * keys.shape[1]
    flat_keys, flat_mask = keys.flat, mask.flat
    while pushes > len(distances):
        pushes -= 1
        pixel = pop(queue)
        if pixel < 0:
            return False
        level = ~last_key(queue)
        if flat_keys[pixel] != level:  # it has risen since
            continue
        is_inside = is_interior(pixel, reach, item, len(item))
        for i in range(len(distances)):
            other = pixel + distances[i] if is_inside else moved(pixel, offsets[i], item, len(item))
            if first <= other < end and flat_keys[other] < level:
                raised = min(level, key_of(flat_mask[other], order))
                if raised > flat_keys[other]:
                    flat_keys[other] = raised
                    push(queue, ~raised, other)
                    pushes -= 1
    return True


@kernel
def _to_pixels(start: int, stop: int, keys: Any, order: Order) -> None:
    for row in range(start, stop):
        own = keys[row]
        for x in range(len(own)):
            own[x] = bits_of(own[x], order)
