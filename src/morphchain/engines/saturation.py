"""Sums of whole arrays that saturate, as those of a Program do."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from morphchain.engines import arrays
from morphchain.program.table import extremes
from morphchain.tiling.boxes import Array


def saturated_sum(added: Sequence[Array], subtracted: Sequence[Array]) -> Array:
    """Floats round in this order. The arrays share a dtype, and may be on any device or lazy."""

    def total(convert: Callable[[Array], Array]) -> Array:
        return reduce(np.subtract, map(convert, subtracted), reduce(np.add, map(convert, added)))

    dtype = added[0].dtype
    with arrays.using(added[0]), np.errstate(invalid="ignore", over="ignore"):
        if dtype.kind == "u" and len(added) == len(subtracted) == 1:
            return np.maximum(added[0], subtracted[0]) - subtracted[0]
        if dtype.kind in "iu" and dtype.itemsize < 8:
            exact = total(lambda term: term.astype(f"i{2 * dtype.itemsize}"))
            return np.minimum(np.maximum(exact, extremes(dtype)[0]), extremes(dtype)[1]).astype(
                dtype
            )
        wrapped = total(lambda term: term)
        if dtype.kind == "f":
            return wrapped
        excess = total(lambda term: term.astype(float)) - wrapped  # whole turns of the range
        lowest, highest = map(dtype.type, extremes(dtype))
        half = 256.0**dtype.itemsize / 2
        return np.where(excess > half, highest, np.where(excess < -half, lowest, wrapped))
