"""One rank of a window of any size and shape, in a time that grows only with the window's edge.

After Weiss (2025), each tile's pixels are replaced by their ranks in the tile, which are all
different. The window winds through the tile. It flags the ranks that it holds, and counts those
below a pivot. The wanted rank is then a short way from the pivot, which follows it.
A disk has a quicker way through its tile, in `disk_ranks.py`.
"""

from functools import lru_cache
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.ranks.disk_ranks import LONGEST_SIDE, Disk, fill_tile
from morphchain.algorithms.shared.border_offsets import OUTSIDE, byte_offsets
from morphchain.algorithms.shared.neighbours import Table
from morphchain.algorithms.shared.sort_keys import Order, key_of, order_of
from morphchain.compiling.bands import as_integers, bands_of, threads_for
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import (
    at,
    count_bits,
    funnel,
    least,
    most,
    peek,
    pixels_at,
    pointer_to,
    quotient,
    trailing_zeros,
    wide,
)
from morphchain.compiling.threads import each
from morphchain.compiling.vectors import pack_word
from morphchain.planning.ranks import Window
from morphchain.program.table import Border

_TILE_OVER_HALO = 2.5
_FEWEST_PIXELS_A_TILE = 2048
_DISK_TILE_OVER_HALO, _SHORTEST_DISK_TILE = 2, 64
_LARGEST_DISK = 112  # beyond this radius, its tiles would be nearly all halo
_MOST_UPDATES_AT_ONCE = 1 << 28  # so that Ctrl-C is heard
_UPDATES_A_PIXEL_OF_WORK = 4
_LEVELS_A_PIXEL = 4  # of a tile, up to which counting them all is quicker than sorting by bytes


class _Route(NamedTuple):
    """Move `2 * axis` goes forward along an axis, and the next goes back."""

    moves: Any
    distances: Table  # of each move, in the padded tile
    cells: Any  # the window at the first pixel
    changes: Any  # pairs of a cell that enters and one that leaves, from where a move ends
    firsts: Table  # each move's first change, and then their number


def rank(
    image: NDArray[Any], out: NDArray[Any], window: Window, border: Border, workers: int | None
) -> bool:
    """Returns whether the image holds NaN, which counts as a value here."""
    is_disk = window.square is not None and window.reach[-1] <= _LARGEST_DISK
    tile = (_tile_for_a_disk if is_disk else _tile_for)(window, image.shape)
    route, padded = None if is_disk else _route(window, tile), np.add(tile, window.cells.shape) - 1
    offsets = byte_offsets(image.shape, image.strides, window.reach, border.mode)
    fill = as_integers(np.array([border.fill], image.dtype))
    arrays = image.ctypes.data, out.ctypes.data, np.array(out.shape), np.array(out.strides)
    size, order = int(padded.prod()), order_of(image.dtype, False)

    def run(band: range) -> None:
        pixels, flags = np.empty(size, fill.dtype), np.empty(size + 64, np.uint8)
        counts = np.empty(min(256 + _LEVELS_A_PIXEL * size, 1 << 16), np.uint32)
        indices = np.empty((2, size), np.uint32)
        spare = pixels, indices, counts, flags, np.empty(1 + image.ndim, np.int64)
        plane = window.cells[(0,) * (image.ndim - 2)]
        disk = Disk.of(plane, window.square or 0, *padded[-2:]) if is_disk else None
        tables = fill, order, window.rank, np.array(tile), padded, route, disk
        _run(band.start, band.stop, *arrays, *offsets, *tables, *spare)

    tiles = prod(-(-side // own) for side, own in zip(image.shape, tile, strict=True))
    updates = window.updates + 64
    threads = threads_for(image.size * updates // _UPDATES_A_PIXEL_OF_WORK, workers)
    work = prod(tile) * updates
    each(run, bands_of(range(tiles), work, threads, _MOST_UPDATES_AT_ONCE // 8), threads)
    return image.dtype.kind == "f" and bool(np.isnan(image.min()))


def _tile_for(window: Window, shape: tuple[int, ...]) -> tuple[int, ...]:
    """A larger tile wastes less on its halo, but leaves the window's ranks further apart."""
    spanned = max(sum(far > 0 and n > 1 for far, n in zip(window.reach, shape, strict=True)), 1)
    shortest = _FEWEST_PIXELS_A_TILE ** (1 / spanned)
    longest = (_MOST_UPDATES_AT_ONCE / window.updates) ** (1 / spanned)
    sides = (
        min(max(_TILE_OVER_HALO * 2 * far, shortest), longest) if far else 1 for far in window.reach
    )
    return tuple(ceil(n / ceil(n / max(side, 1))) for n, side in zip(shape, sides, strict=True))


def _tile_for_a_disk(window: Window, shape: tuple[int, ...]) -> tuple[int, ...]:
    halo = 2 * window.reach[-1]
    side = min(max(_DISK_TILE_OVER_HALO * halo, _SHORTEST_DISK_TILE), LONGEST_SIDE - halo)
    return (1,) * (len(shape) - 2) + tuple(ceil(n / ceil(n / side)) for n in shape[-2:])


@lru_cache(maxsize=64)
def _route(window: Window, tile: tuple[int, ...]) -> _Route:
    padded = np.add(tile, window.cells.shape) - 1
    pitches = [int(padded[axis + 1 :].prod()) for axis in range(len(tile))]
    moves = np.zeros(0, np.uint8)
    for axis in np.argsort(window.cells.shape, kind="stable")[::-1].tolist():
        there, back = (np.append(way, np.uint8(2 * axis)) for way in (moves, moves[::-1] ^ 1))
        moves = np.resize(np.concatenate([there, back]), len(there) * tile[axis] - 1)
    changes = []
    for axis, pitch in enumerate(pitches):
        steps = np.diff(window.cells.view(np.int8), axis=axis, prepend=0, append=0)
        firsts, ends = (np.argwhere(steps == step).dot(pitches) for step in (1, -1))
        changes += [np.stack([ends, firsts], 1) - pitch, np.stack([firsts, ends], 1)]
    return _Route(
        moves,
        np.outer(pitches, [1, -1]).ravel(),
        np.argwhere(window.cells).dot(pitches),
        np.concatenate(changes).astype(np.int32).ravel(),
        np.cumsum([0, *map(len, changes)]),
    )


@kernel
def _run(
    start: int,
    stop: int,
    image: int,
    out: int,
    shape: Table,
    out_strides: Table,
    offsets: Table,
    starts: Table,
    fill: Any,
    order: Order,
    wanted: int,
    tile: Table,
    padded: Table,
    route: Any,
    disk: Any,
    pixels: Any,
    indices: Any,
    counts: Any,
    flags: Any,
    spare: Table,
) -> None:
    corner = spare[1:]
    for number in range(start, stop):
        target, rest = out, number
        for axis in range(len(shape) - 1, -1, -1):  # the last tile overlaps the one before
            count = quotient(shape[axis] + tile[axis] - 1, tile[axis])
            corner[axis] = min(rest % count * tile[axis], shape[axis] - tile[axis])
            target, rest = target + corner[axis] * out_strides[axis], quotient(rest, count)
        _read(image, corner, padded, offsets, starts, fill, pixels)
        side = _sort(pixels, order, indices, counts)
        by_rank, ranks = indices[side], indices[1 - side]
        if disk is not None:
            fill_tile(disk, pixels, by_rank, wanted, target, tile, out_strides)
        if route is not None:
            _wind(route, pixels, by_rank, ranks, flags, wanted, target, out_strides, spare)


@helper
def _wind(
    route: Any,
    pixels: Any,
    by_rank: Any,
    ranks: Any,
    flags: Any,
    wanted: int,
    target: int,
    out_strides: Table,
    spare: Table,
) -> None:
    moves, distances, cells, changes, firsts = route
    for i in range(len(pixels)):
        ranks[by_rank[i]] = i
    for i in range(len(flags)):
        flags[i] = 0
    for cell in cells:
        flags[ranks[cell]] = 1
    place = pivot = below = 0
    for step in range(len(moves) + 1):
        if step:
            move = wide(moves[step - 1])
            place += distances[move]
            target += out_strides[move >> 1] * (1 - 2 * (move & 1))
            own = changes[2 * firsts[move] : 2 * firsts[move + 1]]
            below += _update(
                own, pixels_at(ranks.ctypes.data + 4 * place, pointer_to(ranks)), flags, pivot
            )
        pivot, below, found = _select(flags, pivot, below, wanted, spare)
        pixels_at(target, pointer_to(pixels))[0] = pixels[by_rank[at(found)]]


@helper
def _read(
    image: int, corner: Table, padded: Table, offsets: Table, starts: Table, fill: Any, pixels: Any
) -> None:
    width, along = padded[-1], offsets[starts[-2] + corner[-1] :]
    for row in range(quotient(len(pixels), width)):
        address, rest, own = image, row, pixels[row * width :]
        for axis in range(len(padded) - 2, -1, -1):
            above = quotient(rest, padded[axis])
            address += offsets[starts[axis] + corner[axis] + rest - above * padded[axis]]
            rest = above
        for x in range(width):
            is_inside = address + along[x] > OUTSIDE // 2
            own[x] = peek(
                address + along[x] if is_inside else wide(fill.ctypes.data), pointer_to(own)
            )


@helper
def _sort(pixels: Any, order: Order, indices: Any, counts: Any) -> int:
    """Returns the row that has the result. A tile seldom spans more levels than `counts` holds,
    and one pass then sorts it. Else each byte takes a pass, lowest first.
    """
    lowest = highest = first = key_of(pixels[0], order)
    side = differing = 0
    for i in range(len(pixels)):
        indices[0, i], key = i, key_of(pixels[i], order)
        lowest, highest, differing = least(lowest, key), most(highest, key), differing | key ^ first
    shift = trailing_zeros(differing) if differing else 0
    span = funnel(0, highest - lowest, shift)  # as unsigned
    digits, mask = (span + 1, -1) if 0 <= span < len(counts) else (256, 255)
    while span:
        for digit in range(digits):
            counts[digit] = 0
        for i in range(len(pixels)):
            counts[at(funnel(0, key_of(pixels[i], order) - lowest, shift) & mask)] += 1
        total = 0
        for digit in range(digits):
            counts[digit], total = total, total + counts[digit]
        sources, targets, side = indices[side], indices[1 - side], 1 - side
        for i in range(len(pixels)):
            digit = funnel(0, key_of(pixels[sources[i]], order) - lowest, shift) & mask
            place = counts[at(digit)]
            targets[at(place)], counts[at(digit)] = sources[i], place + 1
        shift, span = shift + 8, funnel(0, span & ~mask, 8)
    return side


@helper
def _update(changes: Any, ranks: Any, flags: Any, pivot: int) -> int:
    """Returns how many more of the window's ranks lie below the pivot."""
    more, limit = 0, np.uint32(pivot)
    for i in range(len(changes) >> 1):
        entering, leaving = ranks[changes[at(2 * i)]], ranks[changes[at(2 * i + 1)]]
        flags[entering], flags[leaving] = 1, 0
        more += entering < limit
        more -= leaving < limit
    return more


@helper
def _select(flags: Any, pivot: int, below: int, wanted: int, spare: Table) -> tuple[int, int, int]:
    """Moves the pivot to the 64 flags that hold the wanted rank, and finds it among them."""
    while below > wanted:
        pivot -= 64
        below -= count_bits(_word(flags, pivot, spare))
    word = _word(flags, pivot, spare)
    while below + count_bits(word) <= wanted:
        pivot, below = pivot + 64, below + count_bits(word)
        word = _word(flags, pivot, spare)
    for _ in range(wanted - below):
        word &= word - 1
    return pivot, below, pivot + trailing_zeros(word)


@helper
def _word(flags: Any, start: int, spare: Table) -> int:
    pack_word(spare.ctypes.data, wide(flags.ctypes.data) + start)
    return spare[0]  # type: ignore[no-any-return]
