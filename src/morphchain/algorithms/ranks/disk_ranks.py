"""One rank of a disk at each pixel of a sorted tile, with vectors (Weiss, 2025).

All the windows of a row move down together, and each counts its ranks below its own pivot. No
window flags what it holds: each rank knows its place, and a disk tests 64 places at once.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Table
from morphchain.compiling.jit import helper, intrinsic
from morphchain.compiling.memory import (
    WORD,
    at,
    count_bits,
    load,
    low_bits,
    pixels_at,
    pointer_to,
    store,
    wide,
)
from morphchain.compiling.vectors import splat

LONGEST_SIDE = 256  # of a tile with its halo, so that a rank and a place each take 16 bits
_LANES = 64
_SHORTS = ir.VectorType(ir.IntType(16), _LANES)
# For each byte, the places of its set bits.
_SET_BITS = np.argsort(~np.arange(256)[:, None] >> np.arange(8) & 1, kind="stable").astype(np.uint8)


class Disk(NamedTuple):
    """The tables for tiles of one size, and one thread's memory. Offsets are in bytes."""

    radius: int
    square: int  # of the farthest cell's distance
    cells: Table  # the window at the first pixel
    entering: Table  # when it has moved down a row
    leaving: Table
    places: NDArray[np.uint16]  # of each pixel: its row, and its column in the lower byte
    ranks: NDArray[np.uint16]
    places_by_rank: NDArray[np.uint16]
    pivots: NDArray[np.uint16]  # for each column, a multiple of 64
    below: NDArray[np.uint16]
    waiting: NDArray[np.uint16]  # the columns whose pivots must move on
    words: Table  # which of the ranks from each pivot on are in the window

    @classmethod
    def of(cls, cells: NDArray[np.bool_], square: int, height: int, width: int) -> Self:
        steps = np.diff(cells.view(np.int8), axis=0, prepend=0, append=0)
        whole, firsts, ends = (
            2 * np.argwhere(chosen).dot((width, 1)) for chosen in (cells, steps > 0, steps < 0)
        )
        places = np.add.outer(np.arange(height) << 8, np.arange(width)).astype(np.uint16).ravel()
        sizes = [len(places) + _LANES] * 2 + [width + _LANES] * 3
        memory: Any = *(np.zeros(size, np.uint16) for size in sizes), np.zeros(width, np.int64)
        return cls(
            len(cells) // 2, square, whole, ends - 2 * width, firsts - 2 * width, places, *memory
        )


@helper
def fill_tile(
    disk: Any, pixels: Any, by_rank: Any, wanted: int, target: int, tile: Table, strides: Table
) -> None:
    height, width, pivots, below = tile[-2], tile[-1], disk.pivots, disk.below
    for rank in range(len(pixels)):
        disk.ranks[by_rank[rank]] = rank
        disk.places_by_rank[rank] = disk.places[by_rank[rank]]
    for x in range(width):
        pivots[x], below[x] = len(pixels) // 2 & -_LANES, 0
    for y in range(height):
        row = wide(disk.ranks.ctypes.data) + 2 * y * (width + 2 * disk.radius)
        _count(row, disk.entering if y else disk.cells, 1, pivots, below, width)
        if y:
            _count(row, disk.leaving, -1, pivots, below, width)
        _follow(disk, y, width, wanted)
        for x in range(at(width)):
            found = wide(pivots[x]) + _place_of_bit(disk.words[x], wanted - wide(below[x]))
            address = target + y * strides[-2] + wide(x) * strides[-1]
            pixels_at(address, pointer_to(pixels))[0] = pixels[by_rank[at(found)]]


@helper
def _follow(disk: Any, y: int, width: int, wanted: int) -> None:
    """Moves each pivot to the 64 ranks that hold the wanted one.

    All take one step before any takes a second, since the number of steps is hard to guess.
    """
    places, waiting = wide(disk.places_by_rank.ctypes.data), width
    for x in range(width):
        disk.waiting[x] = x
    while waiting:
        turns, waiting = waiting, 0
        for turn in range(turns):
            x = disk.waiting[turn]
            count = wide(disk.below[x])
            falls = wanted - count >> 63  # all ones, or 0
            pivot = wide(disk.pivots[x]) - (_LANES & falls)
            word = _within(places + 2 * pivot, y + disk.radius, wide(x) + disk.radius, disk.square)
            count -= count_bits(word) & falls
            rises = count + count_bits(word) - wanted - 1 >> 63
            disk.pivots[x], disk.words[x] = pivot + (_LANES & rises), word
            disk.below[x] = count + (count_bits(word) & rises)
            disk.waiting[at(waiting)] = x
            waiting -= rises | wanted - count >> 63


@helper
def _count(row: int, offsets: Table, sign: int, pivots: Any, below: Any, width: int) -> None:
    for x in range(0, 2 * width, 2 * _LANES):
        tables = wide(pivots.ctypes.data) + x, wide(below.ctypes.data) + x
        _count_lanes(row + x, wide(offsets.ctypes.data), len(offsets), sign, *tables)


@intrinsic
def _count_lanes(
    _: Any, row: Any, offsets: Any, count: Any, sign: Any, pivots: Any, below: Any
) -> Any:
    """Adds to `below` how many of the ranks at these offsets lie below each lane's pivot."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row, offsets, count, sign, pivots, below = arguments
        limits = load(builder, pivots, _SHORTS)
        total = cgutils.alloca_once_value(builder, _SHORTS(None))
        with cgutils.for_range(builder, count) as loop:
            offset = load(builder, builder.add(offsets, builder.shl(loop.index, WORD(3))), WORD)
            ranks = load(builder, builder.add(row, offset), _SHORTS)
            ones = builder.zext(builder.icmp_unsigned("<", ranks, limits), _SHORTS)
            builder.store(builder.add(builder.load(total), ones), total)
        change = builder.mul(builder.load(total), _shorts(builder, sign))
        store(builder, below, builder.add(load(builder, below, _SHORTS), change))

    return types.void(*[types.int64] * 6), emit


@intrinsic
def _within(_: Any, places: Any, y: Any, x: Any, square: Any) -> Any:
    """A bit for each of 64 places, which is set if it lies in the disk."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = load(builder, arguments[0], _SHORTS)
        y, x, square = (_shorts(builder, one) for one in arguments[1:])
        down = builder.sub(builder.lshr(places, _shorts(builder, WORD(8))), y)
        across = builder.sub(builder.and_(places, _shorts(builder, WORD(255))), x)
        # Each square fits 16 bits, but their sum may not.
        first, second = builder.mul(down, down), builder.mul(across, across)
        fits = builder.icmp_unsigned("<=", first, square)
        also = builder.icmp_unsigned("<=", second, builder.sub(square, first))
        return builder.bitcast(builder.and_(fits, also), WORD)

    return types.int64(*[types.int64] * 4), emit


def _shorts(builder: Any, number: Any) -> Any:
    return splat(builder, builder.trunc(number, _SHORTS.element), _SHORTS)


@helper
def _place_of_bit(word: int, skipped: int) -> int:
    """Of the set bit that has so many before it. It halves the word, with no branch to guess."""
    place = 0
    for halving in range(3):
        half = 32 >> halving
        count = count_bits(word >> place & low_bits(half))
        is_higher = -wide(count <= skipped)
        place, skipped = place + (half & is_higher), skipped - (count & is_higher)
    return place + wide(_SET_BITS[at(word >> place & 255), at(skipped)])  # type: ignore[no-any-return]
