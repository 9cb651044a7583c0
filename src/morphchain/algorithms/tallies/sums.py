"""Sums in integers, which are the same in any order, and so on any device and any threads."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Table
from morphchain.algorithms.tallies.tally import Tally

MOMENTS = 10  # the sums of 1, z, y, x, zz, zy, zx, yy, yx and xx
_PRODUCTS = np.array([[4, 5, 6], [5, 7, 8], [6, 8, 9]])
_LOWEST_EXPONENT = -900  # below that, a float could not hold the scale


class Sums(NamedTuple):
    """One row for each label but 0, in rising order. A plane is a volume one pixel deep."""

    labels: NDArray[Any]
    moments: Table  # about the array's corner, which may have wrapped round
    starts: Table
    stops: Table
    lowest: NDArray[np.float64]  # for each channel
    highest: NDArray[np.float64]
    halves: Table  # for each channel, the sum in fixed point: before the point, and after it


def fits(shape: Sequence[int]) -> bool:
    """Whether 64 bits hold every sum about an object's own corner."""
    size = int(np.prod(shape, dtype=object))
    return size < 2**30 and size * max(shape) ** 2 < 2**63


def shifts(lowest: NDArray[np.float64], highest: NDArray[np.float64]) -> NDArray[Any]:
    """The power of two that gives a label's largest pixel 32 bits before the point."""
    largest = np.maximum(np.maximum(abs(lowest), abs(highest)), 2.0 ** (_LOWEST_EXPONENT - 1))
    return np.asarray(32 - np.frexp(largest)[1])


def as_tally(sums: Sums, corner: Sequence[int]) -> Tally:
    own = Sums._make(column[np.count_nonzero(sums.labels < 0) :] for column in sums)
    axes = slice(3 - len(corner), 3)
    starts, counts, firsts = own.starts[:, axes], own.moments[:, :1], own.moments[:, 1:4][:, axes]
    # About each box's start the moments are small, so that wrapping round cancels out.
    nearer = firsts - counts * starts
    products = own.moments[:, _PRODUCTS[axes, axes]] - starts[:, :, None] * firsts[:, None]
    products -= nearer[:, :, None] * starts[:, None]
    means = nearer / counts
    spreads = products - means[:, :, None] * nearer[:, None]
    lowest, highest = (np.where(one == one, one + 0.0, np.nan) for one in (own.lowest, own.highest))
    with np.errstate(all="ignore"):
        scaled = own.halves[..., 0] + own.halves[..., 1] * 2.0**-32
        totals = np.ldexp(scaled, -shifts(lowest, highest))
        totals = np.where(np.isfinite(lowest) & np.isfinite(highest), totals, lowest + highest)
    box = starts + corner, own.stops[:, axes] + corner
    sizes = counts[:, 0].astype(float)
    return Tally(own.labels, sizes, box[0] + means, spreads, *box, lowest, highest, totals)
