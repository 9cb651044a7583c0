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

from morphchain.algorithms.shared.neighbour_indices import is_interior, moved
from morphchain.algorithms.shared.neighbours import Neighbourhood, Table
from morphchain.algorithms.shared.radix_queue import Arrays, Queue, last_key, pop, push
from morphchain.algorithms.shared.row_levels import (
    as_key,
    flipped,
    higher,
    lower,
    raise_to_neighbours,
    rows_and_flips,
)
from morphchain.compiling.bands import bands_of, evenly, in_bands, index_type, threads_for
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at
from morphchain.compiling.threads import each

_QUEUED_AT_ONCE = 1 << 17
_SCANNED_AT_ONCE = 64


def reconstruct(
    seed: NDArray[Any], mask: NDArray[Any], around: Neighbourhood, erodes: bool, workers: int | None
) -> None:
    """In place, for a seed and a mask of one dtype. A value spreads to the pixels `around` it."""
    threads, state = threads_for(seed.size, workers), _Reconstruction(seed, mask, around, erodes)
    rows = range(len(state.levels))
    bands = evenly(rows, threads)
    each(state.finish, bands, threads)
    if len(bands) > 1:
        each(state.join, [bands], 1)
    if state.flips:
        in_bands(_flip, state.levels, threads, state.flips)
    if seed.dtype == np.float16:
        seed[...] = state.levels.reshape(seed.shape)


class _Reconstruction:
    def __init__(
        self, seed: NDArray[Any], mask: NDArray[Any], around: Neighbourhood, erodes: bool
    ) -> None:
        self.levels, self.flips = rows_and_flips(seed, erodes)
        self.mask, _ = rows_and_flips(mask, erodes)
        item = seed.shape[-around.ndim :]
        self.around, self.width, self.item = around, seed.shape[-1], np.array(item, np.int64)
        self.distances, self.far = around.distances(item), around.rows_reached(item)

    def finish(self, band: range) -> Iterator[None]:
        """As if the band were the whole image."""
        sources, tables, queue = self.around.mirrored, self._tables(band), self._queue()
        for rows in bands_of(band, self.width):
            _sweep(rows.start, rows.stop, 1, sources.earlier_links, sources.has_left, *tables)
            yield
        unchecked = band.stop
        for rows in reversed(self._pieces(band)):
            _sweep(rows[-1], rows.start - 1, -1, sources.later_links, sources.has_right, *tables)
            # This leaves nothing to take from later rows. Rows whose earlier neighbours have been
            # swept too are looked at now, while they are in the cache.
            ready = range(rows.start + self.far * (rows.start > band.start), unchecked)
            yield from self._queue_rising(ready, sources.links_up_to_own, band, queue)
            unchecked = min(unchecked, ready.start)
            yield
        yield from self._follow(band, queue)

    def join(self, bands: list[range]) -> Iterator[None]:
        """Lets values cross between finished bands."""
        rows, queue = range(len(self.levels)), self._queue()
        for band in bands[1:]:
            seam = rows[max(band.start - self.far, 0) : band.start + self.far]
            yield from self._queue_rising(seam, self.around.mirrored.links, rows, queue)
        yield from self._follow(rows, queue)

    def _queue_rising(self, rows: range, links: Table, band: range, queue: Queue) -> Iterator[None]:
        spare = np.empty(self.width, self.levels.dtype)
        for piece in self._pieces(rows) if rows else ():
            room = queue.with_room_for(len(piece) * self.width)
            _queue_rising(piece.start, piece.stop, links, *self._tables(band), spare, room)
            yield

    def _follow(self, band: range, queue: Queue) -> Iterator[None]:
        pushes = min(_QUEUED_AT_ONCE, len(band) * self.width) + len(self.distances)
        follow = partial(_follow, pushes, self.around.offsets, self.distances, self.around.reach)
        while follow(*self._tables(band), queue.with_room_for(pushes)):
            yield

    def _tables(self, band: range) -> tuple[Any, ...]:
        return band.start, band.stop, self.levels, self.mask, self.flips, self.item

    def _queue(self) -> Queue:
        return Queue(f"i{self.levels.itemsize}", index_type(self.levels.size))

    def _pieces(self, rows: range) -> list[range]:
        return bands_of(rows, self.width, 1, _QUEUED_AT_ONCE)


@kernel
def _sweep(
    start: int,
    stop: int,
    direction: int,
    links: Table,
    scans: bool,
    top: int,
    bottom: int,
    levels: Any,
    mask: Any,
    flips: int,
    item: Table,
) -> None:
    """Down, which also makes levels of the seed, or up. Only rows from `top` to `bottom` exist."""
    for row in range(start, stop, direction):
        own, limits = levels[row], mask[row]
        for x in range(len(own) if direction > 0 and flips else 0):
            own[x] = flipped(own[x], flips)
        _raise_to_rows(own, row, links, top, bottom, levels, item)
        for x in range(len(own)):
            own[x] = lower(own[x], flipped(limits[x], flips))
        if scans:
            _scan(own, limits, flips, direction)


@helper
def _raise_to_rows(
    highest: Any, row: int, links: Table, top: int, bottom: int, levels: Any, item: Table
) -> None:
    for link in range(len(links)):
        other = moved(row, links[link], item, len(item) - 1)
        if top <= other < bottom:
            raise_to_neighbours(highest, levels[other], links[link, -2], links[link, -1])


@helper
def _scan(own: Any, limits: Any, flips: int, direction: int) -> None:
    """Pixel by pixel, but only in the stretches where a quick look finds one that rises."""
    pairs, ahead = len(own) - 1, int(direction > 0)
    for done in range(0, pairs, _SCANNED_AT_ONCE):
        count = min(_SCANNED_AT_ONCE, pairs - done)
        start = done if ahead else pairs - done - count
        sources, targets = own[start + 1 - ahead :], own[start + ahead :]
        ceilings, rises = limits[start + ahead :], False
        for x in range(at(count)):
            rises |= lower(sources[x], flipped(ceilings[x], flips)) > targets[x]
        place = 0 if ahead else count - 1
        carried = sources[place]
        for _ in range(count if rises else 0):
            ceiling = flipped(ceilings[at(place)], flips)
            carried = lower(higher(carried, targets[at(place)]), ceiling)
            targets[at(place)] = carried
            place += direction


@kernel
def _queue_rising(
    start: int,
    stop: int,
    links: Table,
    top: int,
    bottom: int,
    levels: Any,
    mask: Any,
    flips: int,
    item: Table,
    highest: Any,
    queue: Arrays,
) -> None:
    for row in range(start, stop):
        own, limits = levels[row], mask[row]
        for x in range(len(own)):
            highest[x] = own[x]
        _raise_to_rows(highest, row, links, top, bottom, levels, item)
        rises = False
        for x in range(len(own)):
            highest[x] = lower(highest[x], flipped(limits[x], flips))
            rises |= highest[x] != own[x]
        for x in range(len(own) if rises else 0):
            if highest[x] != own[x]:
                own[x] = highest[x]
                push(queue, ~as_key(own[x]), row * len(own) + x)


@kernel
def _follow(
    pushes: int,
    offsets: Table,
    distances: Table,
    reach: Table,
    top: int,
    bottom: int,
    levels: Any,
    mask: Any,
    flips: int,
    item: Table,
    queue: Arrays,
) -> bool:
    """Returns whether it stopped for want of room, with more to do."""
    first, end = top * levels.shape[1], bottom * levels.shape[1]
    flat_levels, flat_mask = levels.flat, mask.flat
    while pushes > len(distances):
        pushes -= 1
        pixel = pop(queue)
        if pixel < 0:
            return False
        level = flat_levels[pixel]
        if ~as_key(level) != last_key(queue):  # it has risen since
            continue
        is_inside = is_interior(pixel, reach, item, len(item))
        for i in range(len(distances)):
            other = pixel + distances[i] if is_inside else moved(pixel, offsets[i], item, len(item))
            if first <= other < end and flat_levels[other] < level:
                raised = lower(level, flipped(flat_mask[other], flips))
                if raised > flat_levels[other]:
                    flat_levels[other] = raised
                    push(queue, ~as_key(raised), other)
                    pushes -= 1
    return True


@kernel
def _flip(start: int, stop: int, levels: Any, flips: int) -> None:
    for row in range(start, stop):
        own = levels[row]
        for x in range(len(own)):
            own[x] = flipped(own[x], flips)
