"""Euclidean balls on a grid whose pixels need not be square."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.checks import not_negative
from morphchain.geometry.centring import SIZE_LIMIT, too_large
from morphchain.geometry.recipe import Heights, Mask
from morphchain.planning.element import MOST_HEIGHTS

Spacing = float | Sequence[float] | None


def ball_within(extents: tuple[int, ...], radius: float, spacing: Spacing) -> Mask:
    """The offsets no longer than `radius` that can join two pixels of an image."""
    return _ball(*_sizes(extents, radius, spacing))


def nearness(extents: tuple[int, ...], radius: float, spacing: Spacing) -> Heights:
    """The same ball as heights: 0 at its centre, and one lower for each greater distance."""
    reach, radius, steps = _sizes(extents, radius, spacing)
    if math.prod(2 * cells + 1 for cells in reach) > MOST_HEIGHTS:
        raise ValueError(f"radius {radius:g} is too large: the limit is {MOST_HEIGHTS:,} cells")
    distances = _distances(reach, steps)
    ranks = np.unique(distances, return_inverse=True)[1].reshape(distances.shape)
    return _unfolded(np.where(distances <= radius, -ranks, -np.inf))


def _sizes(
    extents: tuple[int, ...], radius: float, spacing: Spacing
) -> tuple[tuple[int, ...], float, tuple[float, ...]]:
    radius, steps = not_negative(radius, "radius"), pixel_sizes(spacing, len(extents))
    # One cell more than the quotient says, as it may round down where the product does not.
    reach = tuple(
        int(max(min(radius / step + 1, extent - 1), 0))
        for step, extent in zip(steps, extents, strict=True)
    )
    if too_large(shape := tuple(2 * cells + 1 for cells in reach)):
        raise ValueError(f"radius {radius:g} needs a footprint of shape {shape}: {SIZE_LIMIT}")
    return reach, radius, steps


def pixel_sizes(spacing: Spacing, ndim: int, name: str = "spacing") -> tuple[float, ...]:
    if spacing is None:
        return (1.0,) * ndim
    try:
        steps = tuple(np.broadcast_to(np.asarray(spacing, float), ndim).tolist())
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be one number or {ndim}, not {spacing!r}") from None
    if not all(0 < step < math.inf for step in steps):
        raise ValueError(f"{name} must be positive and finite, not {spacing!r}")
    return steps


@lru_cache(maxsize=8)
def _ball(reach: tuple[int, ...], radius: float, steps: tuple[float, ...]) -> Mask:
    return _unfolded(_distances(reach, steps) <= radius)


def _distances(reach: tuple[int, ...], steps: tuple[float, ...]) -> Heights:
    """In one orthant, computed as SciPy's distance transform does, so that ties round alike."""
    squares = [(np.arange(cells + 1) * step) ** 2 for cells, step in zip(reach, steps, strict=True)]
    return np.asarray(np.sqrt(reduce(np.add.outer, squares)))


def _unfolded(orthant: NDArray[Any]) -> NDArray[Any]:
    return np.pad(orthant, [(size - 1, 0) for size in orthant.shape], "reflect")
