"""Regional maxima: the plateaus that have no higher neighbour.

Pixels with no higher neighbour are candidates. Two that touch are equal, so their components are
plateaus. One is a maximum unless it touches an equal pixel that is no candidate.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.components.cpu import Components, Flags
from morphchain.algorithms.shared.neighbour_indices import is_interior, moved
from morphchain.algorithms.shared.neighbours import Neighbourhood, Table
from morphchain.algorithms.shared.row_levels import flipped, higher, rows_and_flips
from morphchain.compiling.bands import as_rows, bands_of, threads_for
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at
from morphchain.compiling.threads import each

_KEPT = 16  # rows of levels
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
    threads, (rows, flips) = threads_for(image.size, workers), rows_and_flips(image, of_minima)
    item = np.array(image.shape[-around.ndim :], np.int64)
    items = image.reshape(-1, item.prod())
    if floor is None:
        floors = items.max(axis=1) if of_minima else items.min(axis=1)
    else:
        floors = np.array([floor], image.dtype)
    floors = rows_and_flips(floors, of_minima)[0][0]
    candidates = np.empty(image.shape, np.uint8)
    tables = rows, flips, around.links, around.reach, item, as_rows(candidates)
    steps = around.rows_to_links(image.shape[-around.ndim :])

    def find(band: range) -> None:
        spare, held = np.empty((_KEPT + 2, image.shape[-1] + 2), rows.dtype), np.full(_KEPT, -1)
        _find_candidates(band.start, band.stop, *tables, steps, floors, spare, held)

    bands = bands_of(range(len(rows)), image.shape[-1], threads)
    each(find, bands, threads)
    plateaus = Components.of_mask(candidates.view(bool), around, workers)
    is_maximum = np.ones(plateaus.count, bool)
    found = *plateaus.runs, plateaus.owners, is_maximum
    each(lambda band: _rule_out(band.start, band.stop, *tables, steps, *found), bands, threads)
    return plateaus, is_maximum


@kernel
def _find_candidates(
    start: int,
    stop: int,
    rows: Any,
    flips: int,
    links: Table,
    reach: Table,
    item: Table,
    candidates: Any,
    steps: Table,
    floors: Any,
    spare: Any,
    held: Table,
) -> None:
    """A spare row has the floor at each end, so that no loop has to stop short of the width."""
    # Rows that are neighbours at all three offsets are first merged, and then shifted only once.
    highest, merged, width = spare[_KEPT], spare[_KEPT + 1], rows.shape[1]
    for row in range(start, stop):
        floor, flags = flipped(floors[row // (len(rows) // len(floors))], flips), candidates[row]
        is_inside = is_interior(row, reach, item, len(item) - 1)
        merged[0] = merged[-1] = floor
        middle, right = merged[1:], merged[2:]
        for x in range(width):
            highest[x] = middle[x] = floor
        for link in range(len(links)):
            other = row + steps[link] if is_inside else moved(row, links[link], item, len(item) - 1)
            if other >= 0:
                plane = links[link, 0] if len(item) > 2 else 0
                slot = _slot_of(other, plane, rows, flips, floor, spare, held)
                if links[link, -2] == -1 and links[link, -1] == 1:
                    _raise(middle, spare[slot, 1:], width)
                else:
                    for offset in range(links[link, -2], links[link, -1] + 1):
                        _raise(highest, spare[slot, 1 + offset :], width)
        own = spare[_slot_of(row, 0, rows, flips, floor, spare, held), 1:]
        for x in range(width):
            around = higher(higher(highest[x], merged[x]), higher(middle[x], right[x]))
            flags[x] = _ALONE if own[x] > around else (own[x] == around) & (own[x] != floor)


@helper
def _raise(highest: Any, levels: Any, width: int) -> None:
    for x in range(width):
        highest[x] = higher(highest[x], levels[x])


@helper
def _slot_of(
    row: int, plane: int, rows: Any, flips: int, floor: Any, spare: Any, held: Table
) -> int:
    """Where a row's levels are. Four rows of each plane are kept, since the next rows need them."""
    slot = (4 * plane + (row & 3)) & _KEPT - 1
    if held[slot] != row:
        held[slot], pixels, levels = row, rows[row], spare[slot, 1:]
        spare[slot, 0] = levels[-1] = floor
        for x in range(len(pixels)):
            levels[x] = flipped(pixels[x], flips)
    return slot


@kernel
def _rule_out(
    start: int,
    stop: int,
    rows: Any,
    flips: int,
    links: Table,
    reach: Table,
    item: Table,
    candidates: Any,
    steps: Table,
    firsts: Any,
    edges: Any,
    owners: Any,
    is_maximum: Any,
) -> None:
    for row in range(start, stop):
        is_inside = is_interior(row, reach, item, len(item) - 1)
        for run in range(firsts[row], firsts[row + 1]):
            first, end = edges[2 * run], edges[2 * run + 1]
            if end - first == 1 and candidates[row, first] == _ALONE:
                continue
            level = rows[row, first]
            for link in range(len(links) if is_maximum[owners[run]] else 0):
                other = (
                    row + steps[link] if is_inside else moved(row, links[link], item, len(item) - 1)
                )
                left, right = max(first + links[link, -2], 0), min(end + links[link, -1], item[-1])
                if other >= 0 and _continues(rows[other], candidates[other], left, right, level):
                    is_maximum[owners[run]] = False


@helper
def _continues(pixels: Any, candidates: Any, left: int, right: int, level: Any) -> bool:
    while left < right:
        if pixels[at(left)] == level and not candidates[at(left)]:
            return True
        left += 1
    return False
