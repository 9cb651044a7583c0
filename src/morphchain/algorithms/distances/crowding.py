"""Which objects stay, when each in turn drives out all that are too near to it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Table
from morphchain.compiling.jit import helper, kernel


def staying(
    points: NDArray[np.float64], starts: Table, order: Table, reach: float, power: float
) -> NDArray[np.bool_]:
    """Object `n` has the `points` from `starts[n]` on. `power` is that of the norm."""
    lows, highs = (end.reduceat(points, starts) for end in (np.minimum, np.maximum))
    # Only the objects that start within a window of the first axis can be near.
    along = lows[:, 0].argsort()
    first = np.maximum.accumulate(highs[along, 0]).searchsorted(lows[:, 0] - reach - 1)
    last = lows[along, 0].searchsorted(highs[:, 0] + reach + 1, "right")
    stays, limit = np.ones(len(starts), bool), reach if np.isinf(power) else reach**power
    objects = points, np.append(starts, len(points)), lows, highs
    _drive_out(*objects, order, along, first, last, limit, power, stays)
    return stays


@helper
def _gap(
    lows: Any, highs: Any, own: int, other_lows: Any, other_highs: Any, other: int, power: float
) -> float:
    """Between two boxes, without the norm's root. A point is its own box."""
    total = 0.0
    for axis in range(lows.shape[1]):
        ahead = other_lows[other, axis] - highs[own, axis]
        gap = max(ahead, lows[own, axis] - other_highs[other, axis], 0.0)
        if power == 2:
            total += gap * gap
        else:
            total = max(total, gap) if power == np.inf else total + gap**power
    return total


@kernel
def _drive_out(
    points: Any,
    starts: Table,
    lows: Any,
    highs: Any,
    order: Table,
    along: Table,
    first: Table,
    last: Table,
    limit: float,
    power: float,
    stays: Any,
) -> None:
    for own in order:
        for other in along[first[own] : last[own] * stays[own]]:
            if other == own or not stays[other]:
                continue
            if _gap(lows, highs, own, lows, highs, other, power) > limit:
                continue
            for a in range(starts[own], starts[own + 1]):
                if stays[other] and _gap(points, points, a, lows, highs, other, power) <= limit:
                    for b in range(starts[other], starts[other + 1]):
                        if _gap(points, points, a, points, points, b, power) <= limit:
                            stays[other] = False
                            break
