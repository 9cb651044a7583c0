"""Erodes and dilates by a Euclidean ball of any size, by way of distances."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.distances.cpu import measure
from morphchain.compiling.jit import kernel
from morphchain.compiling.memory import at
from morphchain.geometry.recipe import Mask


def by_distances(
    mask: Mask, radius: Any, steps: Sequence[float], dilates: bool, workers: int | None
) -> Mask:
    """`radius` is one number, or an array with one for each pixel."""
    result = np.empty(mask.shape, bool)

    def compare(pixels: slice, squares: NDArray[Any], _: None) -> None:
        is_near = np.sqrt(squares, dtype=float) <= radius.reshape(-1)[pixels]
        result.reshape(-1)[pixels] = is_near if dilates else ~is_near

    def cover(pixels: slice, squares: NDArray[Any], _: None) -> None:
        rows = (one.reshape(-1, mask.shape[-1]) for one in (squares, result.reshape(-1)[pixels]))
        _cover(*rows, steps[-1], within, dilates)

    if np.ndim(radius):
        measure(mask, steps, compare, workers, is_inverted=dilates)
    else:
        within = _highest_square(radius)
        measure(
            mask, steps, cover, workers, is_inverted=dilates, within=within, crosses_rows_only=True
        )
    return result


@kernel
def _cover(squares: Any, result: Any, step: float, within: float, covered: bool) -> None:
    """Each pixel covers a span of its row, so one scan each way notes how far any has reached."""
    width = squares.shape[1]
    for row in range(len(squares)):
        line, flags = squares[row], result[row]
        end = 0
        for x in range(width):
            end = max(end, x)
            while end < width and line[x] + ((end - x) * step) ** 2 <= within:
                end += 1
            flags[x] = (end > x) == covered
        end = width - 1
        for x in range(width - 1, -1, -1):
            end = min(end, x)
            while end >= 0 and line[at(x)] + ((x - end) * step) ** 2 <= within:
                end -= 1
            flags[at(x)] = covered if end < x else flags[at(x)]


def nearest_labels(
    labels: NDArray[Any], radius: float, steps: Sequence[float], workers: int | None
) -> NDArray[Any]:
    """Of equally near labels the highest wins, with negative ones above the rest."""
    names = labels.view(f"u{labels.itemsize}")
    flip = np.iinfo(np.int64).min if labels.itemsize == 8 else 0  # names are compared as int64
    result, within = np.empty_like(names), _highest_square(radius)

    def note(pixels: slice, squares: NDArray[Any], winners: NDArray[Any]) -> None:
        result.reshape(-1)[pixels] = (winners ^ flip) * (squares <= within)

    ranks = labels.view(np.int64) ^ flip if flip else names
    measure(labels != 0, steps, note, workers, is_inverted=True, names=ranks, within=within)
    return result.view(labels.dtype)


def _highest_square(radius: float) -> float:
    """The highest finite number whose rounded root is within the radius."""
    with np.errstate(over="ignore"):
        square = min(np.float64(radius) ** 2 * (1 + 1e-15) + 1e-320, np.finfo(float).max)
    while np.sqrt(square) > radius:
        square = np.nextafter(square, 0)
    return float(square)
