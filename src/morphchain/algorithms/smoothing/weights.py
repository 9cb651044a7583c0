"""A Gaussian's weights, from the centre outward. Those for uint16 are in fixed point."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

FRACTION_BITS = 16  # of a weight, so that the weighted sum of uint16 pixels fits in 32 bits


def reach_of(sigmas: Sequence[float], truncate: float) -> list[int]:
    return [int(truncate * sigma + 0.5) for sigma in sigmas]


@lru_cache(maxsize=256)
def weights_of(sigma: float, reach: int, is_fixed: bool) -> NDArray[Any]:
    bell = np.exp(-0.5 / (sigma * sigma) * np.arange(-reach, reach + 1) ** 2)
    weights = (bell / bell.sum())[reach:]
    if not is_fixed:
        return np.asarray(weights)
    whole = np.rint(weights * 2**FRACTION_BITS).astype(np.uint32)
    if 2 * int(whole[1:].sum()) > 2**FRACTION_BITS:
        # In so wide a bell the roundings outweigh the centre, unless each passes its error on.
        tails = np.floor(np.cumsum(weights[:0:-1]) * 2**FRACTION_BITS)
        whole[1:] = np.diff(tails, prepend=0)[::-1]
    whole[0] = 2**FRACTION_BITS - 2 * int(whole[1:].sum())  # so that a constant image stays
    return np.asarray(whole)
