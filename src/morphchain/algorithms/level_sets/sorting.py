"""Puts pixels in order of their values, which takes a good part of a filter's time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Table
from morphchain.algorithms.shared.sort_keys import Order, key_of, order_of
from morphchain.compiling.bands import as_integers
from morphchain.compiling.jit import kernel
from morphchain.compiling.memory import at

_MOST_MOVES = 8  # for each pixel, in mending an order


def ascending(places: NDArray[Any], item: NDArray[Any], is_stable: bool) -> NDArray[Any]:
    """The `places`, one for each pixel. If `is_stable`, equal pixels stay in reading order."""
    if (
        item.dtype.kind in "iu"
        and item.itemsize == 8
        and -(2**31) <= item.min() <= item.max() < 2**31
    ):
        item = item.astype(np.int32)
    bits, order = as_integers(np.ascontiguousarray(item)).ravel(), order_of(item.dtype, False)
    if item.itemsize <= 2 and item.size > 256**item.itemsize // 8:
        result = np.empty_like(places)
        _by_counting(bits, order, places, np.zeros(256**item.itemsize + 1, np.int64), result)
        return result
    if item.size < 2**31:
        # NumPy sorts values with vector instructions, and far sooner than it sorts indices.
        pairs, index = np.empty(item.size, np.int64), (1 << item.size.bit_length()) - 1
        _pair(bits, order, 32 * (item.itemsize < 8), index, pairs)
        pairs.sort()
        if item.itemsize < 8 or _mend(bits, order, index, pairs):
            return places.take(np.bitwise_and(pairs, index, out=pairs))
        del pairs
    return places[item.argsort(axis=None, kind="stable" if is_stable else None)]


@kernel
def _by_counting(bits: Any, order: Order, places: Any, starts: Table, result: Any) -> None:
    middle = len(starts) // 2
    for pixel in bits:
        starts[at(key_of(pixel, order) + middle + 1)] += 1
    for level in range(1, len(starts)):
        starts[level] += starts[level - 1]
    for index, pixel in enumerate(bits):
        level = at(key_of(pixel, order) + middle)
        result[at(starts[level])] = places[index]
        starts[level] += 1


@kernel
def _pair(bits: Any, order: Order, shift: int, index: int, pairs: Table) -> None:
    """Each pixel's number takes the bits of `index`, which a key of 64 bits loses."""
    for number, pixel in enumerate(bits):
        pairs[number] = key_of(pixel, order) << shift & ~index | number


@kernel
def _mend(bits: Any, order: Order, index: int, pairs: Table) -> bool:
    """Sorts by insertion what only those lost bits tell apart, unless that takes too long."""
    moves = _MOST_MOVES * len(pairs)
    for turn in range(1, len(pairs)):
        pair, place = pairs[turn], turn
        while place:
            before = pairs[at(place - 1)]
            if before | index != pair | index:
                break
            if key_of(bits[at(before & index)], order) <= key_of(bits[at(pair & index)], order):
                break
            pairs[at(place)], place, moves = before, place - 1, moves - 1
        pairs[at(place)] = pair
        if moves < 0:
            return False
    return True
