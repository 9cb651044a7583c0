"""Puts pixels in order of their values, which takes a good part of a filter's time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Table
from morphchain.algorithms.shared.sort_keys import Order, key_of, order_of
from morphchain.compiling.bands import as_integers
from morphchain.compiling.jit import kernel
from morphchain.compiling.memory import at


def ascending(places: NDArray[Any], item: NDArray[Any], is_stable: bool) -> NDArray[Any]:
    """The `places`, one for each pixel. If `is_stable`, equal pixels stay in reading order."""
    bits, order = as_integers(np.ascontiguousarray(item)).ravel(), order_of(item.dtype, False)
    if item.itemsize <= 2 and item.size > 256**item.itemsize // 8:
        result = np.empty_like(places)
        _by_counting(bits, order, places, np.zeros(256**item.itemsize + 1, np.int64), result)
        return result
    if item.itemsize > 4 or item.size >= 2**31 or places[-1] >= 2**31:
        return places[item.argsort(axis=None, kind="stable" if is_stable else None)]
    # NumPy sorts values with vector instructions, and far sooner than it sorts indices.
    _pair(bits, order, places, pairs := np.empty(item.size, np.int64))
    pairs.sort()
    return np.bitwise_and(pairs, 2**31 - 1, out=pairs).astype(places.dtype, copy=False)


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
def _pair(bits: Any, order: Order, places: Any, pairs: Table) -> None:
    for index, pixel in enumerate(bits):
        pairs[index] = key_of(pixel, order) << 32 | places[index]
