"""Gaussian smoothing, one axis after another.

A pixel's terms are always added in one order, which is SciPy's, so that neither threads nor tiles
change how it rounds. Floats are summed as float64, and uint16 exactly, in fixed point.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.smoothing.weights import FRACTION_BITS, reach_of, weights_of
from morphchain.compiling.bands import in_bands, threads_for
from morphchain.compiling.jit import helper, kernel

_COLUMNS_AT_ONCE = 1024  # whose sums stay in the first-level cache
_SHORTEST_ROW = 16
_PADDINGS = {"nearest": "edge", "reflect": "symmetric", "mirror": "reflect", "wrap": "wrap"}
_OUTSIDE = -1


def smoothed(
    image: NDArray[Any],
    sigmas: Sequence[float],
    truncate: float,
    workers: int | None,
    mode: str = "reflect",
    cval: float = 0,
) -> NDArray[Any]:
    """Along the last axes of float32, float64 or uint16. With no reach it may be a view."""
    threads, is_fixed = threads_for(image.size, workers), image.dtype.kind == "u"
    order = list(range(image.ndim))
    if image.shape[-1] < _SHORTEST_ROW < max(image.shape):  # starting a row costs more than it
        order.append(order.pop(int(np.argmax(image.shape))))
        image = np.ascontiguousarray(image.transpose(order))
    passes = zip(sigmas, reach_of(sigmas, truncate), strict=True)
    for given, (sigma, reach) in enumerate(passes, image.ndim - len(sigmas)):
        if not reach:
            continue
        axis = order.index(given)
        source, image = image, np.empty_like(image)
        weights, size = weights_of(sigma, reach, is_fixed), image.shape[axis]
        width = prod(image.shape[axis + 1 :])
        tables = weights, _places(size, reach, mode), FRACTION_BITS if is_fixed else None
        outside = np.full(_COLUMNS_AT_ONCE, cval, image.dtype)
        rows = (one.reshape(-1, width if width > 1 else size) for one in (image, source))
        task = _smooth_columns if width > 1 else _smooth_rows
        in_bands(_with_buffers, next(rows), threads, task, next(rows), outside, *tables)
    return np.ascontiguousarray(image.transpose(list(map(order.index, range(image.ndim)))))


def _with_buffers(
    start: int, stop: int, target: Any, task: Any, source: Any, outside: Any, *tables: Any
) -> None:
    weights, places, _ = tables
    sums, padded = np.empty(_COLUMNS_AT_ONCE, weights.dtype), np.empty(len(places), source.dtype)
    task(start, stop, target, source, outside, *tables, sums, padded)


@lru_cache(maxsize=64)
def _places(size: int, reach: int, mode: str) -> NDArray[np.int64]:
    """The index that stands for each one of the padded axis."""
    places = np.arange(size)
    if mode == "constant":
        return np.pad(places, reach, constant_values=_OUTSIDE)
    return np.asarray(np.pad(places, reach, _PADDINGS[mode]))  # type: ignore[call-overload]


@kernel
def _smooth_columns(
    start: int,
    stop: int,
    target: Any,
    source: Any,
    outside: Any,
    weights: Any,
    places: Any,
    shift: Any,
    sums: Any,
    _: Any,
) -> None:
    reach = len(weights) - 1
    size = len(places) - 2 * reach
    for row in range(start, stop):
        y = row % size
        for x in range(0, target.shape[1], len(sums)):
            own = target[row, x : x + len(sums)]
            _begin(sums, source[row, x:], weights[0], len(own))
            for k in range(reach, 0, -1):
                before, after = places[y + reach - k], places[y + reach + k]
                above = outside if before == _OUTSIDE else source[row - y + before, x:]
                below = outside if after == _OUTSIDE else source[row - y + after, x:]
                _add_pair(sums, above, below, weights[k], len(own))
            _store(own, sums, shift)


@kernel
def _smooth_rows(
    start: int,
    stop: int,
    target: Any,
    source: Any,
    outside: Any,
    weights: Any,
    places: Any,
    shift: Any,
    sums: Any,
    padded: Any,
) -> None:
    reach, width = len(weights) - 1, target.shape[1]
    for row in range(start, stop):
        pixels, middle = source[row], padded[reach:]
        for x in range(width):
            middle[x] = pixels[x]
        for k in range(2 * reach):
            x = k if k < reach else width + k
            padded[x] = outside[0] if places[x] == _OUTSIDE else pixels[places[x]]
        for x in range(0, width, len(sums)):
            own = target[row, x : x + len(sums)]
            _begin(sums, middle[x:], weights[0], len(own))
            for k in range(reach, 0, -1):
                _add_pair(sums, padded[x + reach - k :], middle[x + k :], weights[k], len(own))
            _store(own, sums, shift)


@helper
def _begin(sums: Any, pixels: Any, weight: Any, count: int) -> None:
    for x in range(count):
        sums[x] = pixels[x] * weight


@helper
def _add_pair(sums: Any, before: Any, after: Any, weight: Any, count: int) -> None:
    for x in range(count):
        sums[x] += (sums.dtype.type(before[x]) + sums.dtype.type(after[x])) * weight


@helper
def _store(target: Any, sums: Any, shift: Any) -> None:
    for x in range(len(target)):
        if shift is None:
            target[x] = sums[x]
        else:
            target[x] = np.uint32(sums[x] + (1 << FRACTION_BITS - 1)) >> FRACTION_BITS
