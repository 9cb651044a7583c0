"""Pixels as keys: signed integers of the same size that sort as the pixels do.

Compiled code then serves every dtype of one size, and both directions.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from morphchain.compiling.jit import helper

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
