"""The surfaces that roll or slide under an image to find its background."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from math import ceil
from typing import Any

import numpy as np

from morphchain.checks import real_array
from morphchain.geometry.centring import SIZE_LIMIT, too_large
from morphchain.geometry.recipe import Heights


def reach_within(extents: Sequence[int], radius: float, steps: Sequence[float]) -> tuple[int, ...]:
    """How far a shape must extend on each axis: farther offsets join no two pixels."""
    return tuple(
        ceil(min(radius / step, max(n - 1, 0))) for n, step in zip(extents, steps, strict=True)
    )


@lru_cache(maxsize=8)
def ball_kernel(
    reach: tuple[int, ...], radius: float, height: float | None, steps: tuple[float, ...]
) -> Heights:
    """As scikit-image writes kernels, with its arithmetic: +inf outside the ball or ellipsoid."""
    if too_large([2 * cells + 1 for cells in reach]):
        raise ValueError(f"radius {radius:g} is too large: {SIZE_LIMIT}")
    unit = 1 if height is None or not radius else radius
    squares = reduce(
        np.add.outer,
        [(np.arange(-n, n + 1) * step / unit) ** 2 for n, step in zip(reach, steps, strict=True)],
    )
    if height is None or not radius:
        return np.where(
            np.sqrt(squares) > radius, np.inf, np.sqrt(np.maximum(radius**2 - squares, 0))
        )
    return np.where(squares > 1, np.inf, height * np.sqrt(np.maximum(1 - squares, 0)))


def depths(kernel: Any, float_type: type[np.floating[Any]]) -> Heights:
    """How far each cell of a kernel lies below its centre, in an array of odd size."""
    array = real_array(kernel, "kernel").astype(float_type)
    if not array.size or np.isnan(array).any():
        raise ValueError("kernel is empty or holds NaN: mark the cells outside it with inf")
    centre = array[tuple(size // 2 for size in array.shape)]
    if np.isinf(centre):
        raise ValueError("kernel must be finite at its centre")
    below = np.where(np.isinf(array), np.inf, centre - array).astype(float)
    return np.pad(below, [(0, 1 - size % 2) for size in below.shape], constant_values=np.inf)


def parabolas(
    extents: Sequence[int], radius: float, height: float, steps: Sequence[float]
) -> list[Heights]:
    """One profile along each axis. Their sum falls by `height` at a distance of `radius`."""
    profiles = []
    for axis, cells in enumerate(reach_within(extents, radius, steps)):
        offsets = np.arange(-cells, cells + 1.0) * steps[axis]
        offsets = offsets[np.abs(offsets) <= radius]
        profile = -height * offsets**2 / (radius or 1) ** 2
        profiles.append(profile.reshape([-1 if i == axis else 1 for i in range(len(extents))]))
    return profiles
