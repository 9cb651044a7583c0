"""Sums of whole arrays that saturate, as those of a Program do."""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np

from morphchain.engines import arrays
from morphchain.program.table import extremes
from morphchain.tiling.boxes import Array


@cache
def _room_for_sums(dtype: np.dtype[Any]) -> tuple[Any, ...]:
    """A wider dtype, and the ends of this one in it."""
    wider = np.dtype(f"i{2 * dtype.itemsize}")
    return wider, *map(wider.type, extremes(dtype))


def saturated_sum(added: Sequence[Array], subtracted: Sequence[Array]) -> Array:
    """Floats round in this order. The arrays share a dtype, and may be on any device or lazy."""

    def total(convert: Callable[[Array], Array]) -> Array:
        return reduce(np.subtract, map(convert, subtracted), reduce(np.add, map(convert, added)))

    dtype = added[0].dtype
    with arrays.using(added[0]):
        if dtype.kind == "u" and len(added) == len(subtracted) == 1:
            return np.maximum(added[0], subtracted[0]) - subtracted[0]
        if dtype.kind in "iu" and dtype.itemsize < 8:
            wider, lowest, highest = _room_for_sums(dtype)
            exact = reduce(np.add, added[1:], added[0].astype(wider))
            exact = reduce(np.subtract, subtracted, exact)
            return np.minimum(np.maximum(exact, lowest), highest).astype(dtype)
    with arrays.using(added[0]), np.errstate(invalid="ignore", over="ignore"):
        wrapped = total(lambda term: term)
        if dtype.kind == "f":
            return wrapped
        excess = total(lambda term: term.astype(float)) - wrapped  # whole turns of the range
        lowest, highest = map(dtype.type, extremes(dtype))
        half = 256.0**dtype.itemsize / 2
        return np.where(excess > half, highest, np.where(excess < -half, lowest, wrapped))
