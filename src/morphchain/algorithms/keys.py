"""Pixels as keys: signed integers of the same size that sort as the pixels do.

Compiled code then serves every dtype of one size, and both directions.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numba import types

from morphchain.engines.cpu.jit import helper, intrinsic
from morphchain.engines.cpu.memory import at

# All ones for floats, the bits of their magnitude, and the bits to flip at the end.
Order = tuple[int, int, int]


@lru_cache
def order_of(dtype: np.dtype[Any], is_reversed: bool) -> Order:
    highest = (1 << 8 * dtype.itemsize - 1) - 1
    flipped = ~highest if dtype.kind in "ub" else 0
    is_float = dtype.kind == "f"
    return -is_float, highest * is_float, ~flipped if is_reversed else flipped


@helper
def key_of(bits: int, order: Order) -> int:
    """A float's sign and magnitude become an ordinary integer, in which -0.0 equals 0.0."""
    if_float, magnitude, flipped = order
    sign = bits >> 63 & if_float
    return (bits ^ sign & magnitude) - sign ^ flipped


@helper
def bits_of(key: int, order: Order) -> int:
    if_float, magnitude, flipped = order
    sign = (key ^ flipped) >> 63 & if_float
    return (key ^ flipped) + sign ^ sign & magnitude


@helper
def copy_keys(keys: Any, pixels: Any, order: Order) -> None:
    """Integers get a loop of their own, which the compiler keeps to their size."""
    if order[0]:
        for x in range(len(keys)):
            keys[x] = key_of(pixels[x], order)
    else:
        for x in range(len(keys)):
            keys[x] = pixels[x] ^ order[2]


def _choice(comparison: str) -> Any:
    """Numba's `max` and `min` branch, which becomes a masked store, and that is slow on AMD."""

    @intrinsic
    def choose(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            is_float = isinstance(a, types.Float)
            compare = builder.fcmp_ordered if is_float else builder.icmp_signed
            return builder.select(compare(comparison, *values), *values)

        return a(a, a), emit

    return choose


higher, lower = _choice(">"), _choice("<")


@helper
def raise_to_neighbours(highest: Any, row: Any, first: int, last: int) -> None:
    """Raises each key to those of another row, at every offset from `first` to `last`."""
    width = len(highest)
    if first == -1 and last == 1 and width > 1:  # the usual three, in one pass
        targets, middle, right = highest[1:], row[1:], row[2:]
        for x in range(width - 2):
            targets[x] = higher(higher(targets[x], row[x]), higher(middle[x], right[x]))
        highest[0] = higher(highest[0], higher(row[0], row[1]))
        highest[-1] = higher(highest[-1], higher(row[-1], row[-2]))
        return
    for offset in range(max(first, 1 - width), min(last + 1, width)):
        targets, sources = highest[max(-offset, 0) :], row[max(offset, 0) :]
        for x in range(at(width - abs(offset))):
            targets[x] = higher(targets[x], sources[x])
