"""Timing, and the row that each measurement becomes."""

from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

_ROUNDS = 9
_BURST_SECONDS = 0.1
_SECONDS_A_CONTENDER = 8.0


class Race(NamedTuple):
    """Our time and a peer's, in seconds, and how many times as fast we should be."""

    case: str
    peer: str
    ours: float
    theirs: float
    target: float  # 0 where there is none

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours

    @property
    def met(self) -> bool:
        return self.ratio >= self.target


class Budget(NamedTuple):
    """A figure that has no peer, and the most that it should be."""

    case: str
    unit: str
    measured: float
    limit: float

    @property
    def met(self) -> bool:
        return self.measured <= self.limit


def seconds(function: Callable[[], Any]) -> float:
    start = perf_counter()
    function()
    return perf_counter() - start


def race(
    case: str,
    ours: Callable[[], Any],
    peer: str,
    theirs: Callable[[], Any],
    target: float,
    compared: Callable[[Any], Any] = np.asarray,
) -> Race:
    """The best time of each, once their pixels agree. They take turns, so noise meets both."""
    result = compared(ours())
    np.testing.assert_array_equal(result, compared(theirs()).astype(result.dtype), case)
    times: list[list[float]] = [[], []]
    for _ in range(_ROUNDS):
        for function, taken in zip((ours, theirs), times, strict=True):
            end = perf_counter() + _BURST_SECONDS
            while perf_counter() < end and sum(taken) < _SECONDS_A_CONTENDER:
                taken.append(seconds(function))
    return Race(case, peer, min(times[0]), min(times[1]), target)
