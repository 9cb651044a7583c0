"""How deep each pixel lies in a mask, for the steps that only compare such depths."""

from functools import lru_cache
from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.distances import cpu as distances
from morphchain.compiling.jit import kernel
from morphchain.compiling.memory import at

_RANKED_SQUARES = 1 << 14  # with two ranks each, as many as 16 bits hold


class Depths(NamedTuple):
    own: NDArray[Any]
    lowered: NDArray[Any]  # by `h`
    floor: float  # the background's, which even the shallowest object stands above


def of(mask: NDArray[np.bool_], steps: tuple[float, ...], h: float, workers: int | None) -> Depths:
    """As float32. Where they can, ranks stand in for them, which take less memory and time."""
    if {*steps} == {1} and (ranked := _ranked(mask, steps, h, workers)):
        return ranked
    own, lowered = (np.empty(mask.shape, np.float32) for _ in range(2))

    def take_roots(pixels: slice, squares: Any, _: None) -> None:
        _take_roots(squares, own.reshape(-1)[pixels])
        np.subtract(own.reshape(-1)[pixels], h, out=lowered.reshape(-1)[pixels])

    distances.measure(mask, steps, take_roots, workers)
    return Depths(own, lowered, -inf)


def _ranked(
    mask: NDArray[np.bool_], steps: tuple[float, ...], h: float, workers: int | None
) -> Depths | None:
    own, lowered, fits = np.empty(mask.shape, np.int16), np.empty(mask.shape, np.int16), []

    def look_up(pixels: slice, squares: Any, _: None) -> None:
        fits.append(
            _look_up(squares, _ranks(h), own.reshape(-1)[pixels], lowered.reshape(-1)[pixels])
        )

    distances.measure(mask, steps, look_up, workers)
    return Depths(own, lowered, 0) if all(fits) else None


@lru_cache(maxsize=16)
def _ranks(h: float) -> NDArray[np.int16]:
    """For each square, those of its root and of that minus `h`."""
    roots = np.sqrt(np.arange(_RANKED_SQUARES)).astype(np.float32)
    roots[0] = -inf
    levels = np.stack([roots, roots - h], axis=1)
    return np.unique(levels).searchsorted(levels).astype(np.int16)


@kernel
def _take_roots(squares: Any, depths: Any) -> None:
    for x in range(len(squares)):
        depths[x] = sqrt(squares[x]) if squares[x] else -inf


@kernel
def _look_up(squares: Any, table: Any, firsts: Any, seconds: Any) -> bool:
    """Both entries of the table for each whole square. Returns whether it is long enough."""
    for x in range(len(squares)):
        if squares[x] >= len(table):
            return False
        row = at(np.int64(squares[x]))
        firsts[x], seconds[x] = table[row, 0], table[row, 1]
    return True
