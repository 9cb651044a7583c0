"""Regional maxima: the plateaus that have no higher neighbour.

Pixels with no higher neighbour are candidates. Two that touch are equal, so their components are
plateaus. One is a maximum unless it touches an equal pixel that is no candidate.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.bands import as_integers, as_rows, bands_of, threads_for
from morphchain.algorithms.components import Components, Flags
from morphchain.algorithms.grid import moved
from morphchain.algorithms.keys import (
    Order,
    copy_keys,
    higher,
    key_of,
    order_of,
    raise_to_neighbours,
)
from morphchain.algorithms.neighbours import Neighbourhood, Table
from morphchain.engines.cpu.jit import helper, kernel
from morphchain.engines.cpu.memory import at
from morphchain.engines.cpu.threads import each

_KEPT = 16  # rows of keys
_ALONE = 2  # a candidate with no equal neighbour, and any other is 1


def maxima(
    image: NDArray[Any],
    around: Neighbourhood,
    of_minima: bool,
    workers: int | None,
    floor: float | None = None,
) -> tuple[Components, Flags]:
    """The plateaus of candidates, and which of them are maxima.

    None lies on the `floor`, which by default is each item's lowest pixel.
    """
    threads, order = threads_for(image.size, workers), order_of(image.dtype, of_minima)
    rows, item = as_rows(as_integers(image)), np.array(image.shape[-around.ndim :], np.int64)
    items = image.reshape(-1, item.prod())
    if floor is None:
        floors = as_integers(items.max(axis=1) if of_minima else items.min(axis=1))
    else:
        floors = as_integers(np.array([floor], image.dtype))
    candidates = np.empty(image.shape, np.uint8)
    tables = rows, order, around.links, item, as_rows(candidates)

    def find(band: range) -> None:
        spare, held = np.empty((_KEPT + 2, image.shape[-1]), rows.dtype), np.full(_KEPT, -1)
        _find_candidates(band.start, band.stop, *tables, floors, spare, held)

    bands = bands_of(range(len(rows)), image.shape[-1], threads)
    each(find, bands, threads)
    plateaus = Components.of_mask(candidates.view(bool), around, workers)
    is_maximum = np.ones(plateaus.count, bool)
    found = *plateaus.runs, plateaus.owners, is_maximum

    def rule_out(band: range) -> None:
        _rule_out(band.start, band.stop, *tables, *found, np.empty(len(around.links), np.int64))

    each(rule_out, bands, threads)
    return plateaus, is_maximum


@kernel
def _find_candidates(
    start: int,
    stop: int,
    rows: Any,
    order: Order,
    links: Table,
    item: Table,
    candidates: Any,
    floors: Any,
    spare: Any,
    held: Table,
) -> None:
    # Rows that are neighbours at all three offsets are first merged, and then shifted only once.
    highest, merged = spare[_KEPT], spare[_KEPT + 1]
    for row in range(start, stop):
        highest[0] = key_of(floors[row // (len(rows) // len(floors))], order)
        floor, flags = highest[0], candidates[row]
        for x in range(len(highest)):
            highest[x] = merged[x] = floor
        for link in range(len(links)):
            other = moved(row, links[link], item, len(item) - 1)
            if other >= 0:
                plane = links[link, 0] if len(item) > 2 else 0
                keys = spare[_slot_of(other, plane, rows, order, spare, held)]
                if links[link, -2] == -1 and links[link, -1] == 1:
                    for x in range(len(merged)):
                        merged[x] = higher(merged[x], keys[x])
                else:
                    raise_to_neighbours(highest, keys, links[link, -2], links[link, -1])
        raise_to_neighbours(highest, merged, -1, 1)
        keys = spare[_slot_of(row, 0, rows, order, spare, held)]
        for x in range(len(keys)):
            is_level = (keys[x] == highest[x]) & (keys[x] != floor)
            flags[x] = _ALONE if keys[x] > highest[x] else is_level


@helper
def _slot_of(row: int, plane: int, rows: Any, order: Order, spare: Any, held: Table) -> int:
    """Where a row's keys are. Four rows of each plane are kept, since the next rows need them."""
    slot = (4 * plane + (row & 3)) & _KEPT - 1
    if held[slot] != row:
        copy_keys(spare[slot], rows[row], order)
        held[slot] = row
    return slot


@kernel
def _rule_out(
    start: int,
    stop: int,
    rows: Any,
    order: Order,
    links: Table,
    item: Table,
    candidates: Any,
    firsts: Any,
    edges: Any,
    owners: Any,
    is_maximum: Any,
    others: Table,
) -> None:
    for row in range(start, stop):
        for link in range(len(links) if firsts[row] < firsts[row + 1] else 0):
            others[link] = moved(row, links[link], item, len(item) - 1)
        for run in range(firsts[row], firsts[row + 1]):
            first, end = edges[2 * run], edges[2 * run + 1]
            if end - first == 1 and candidates[row, first] == _ALONE:
                continue
            level = key_of(rows[row, first], order)
            for link in range(len(links) if is_maximum[owners[run]] else 0):
                other = others[link]
                left, right = max(first + links[link, -2], 0), min(end + links[link, -1], item[-1])
                if other >= 0 and _continues(
                    rows[other], candidates[other], left, right, level, order
                ):
                    is_maximum[owners[run]] = False


@helper
def _continues(
    pixels: Any, candidates: Any, left: int, right: int, level: int, order: Order
) -> bool:
    while left < right:
        if key_of(pixels[at(left)], order) == level and not candidates[at(left)]:
            return True
        left += 1
    return False
