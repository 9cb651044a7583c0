"""Erodes and dilates by a Euclidean ball of any size, by way of distances."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.distances import measure
from morphchain.geometry.recipe import Mask


def by_distances(
    mask: Mask, radius: Any, steps: Sequence[float], dilates: bool, workers: int | None
) -> Mask:
    """`radius` is one number, or an array with one for each pixel."""
    result, compare = np.empty(mask.shape, bool), np.less_equal if dilates else np.greater

    def note(pixels: slice, squares: NDArray[Any], _: None) -> None:
        if np.ndim(radius):
            compare(np.sqrt(squares), radius.reshape(-1)[pixels], out=result.reshape(-1)[pixels])
        else:
            compare(squares, within, out=result.reshape(-1)[pixels])

    within = np.inf if np.ndim(radius) else _highest_square(radius)
    measure(mask, steps, note, workers, is_inverted=dilates, within=within)
    return result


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
