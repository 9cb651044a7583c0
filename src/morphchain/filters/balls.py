"""Euclidean balls on a grid whose pixels need not be square."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from morphchain.decomposition.checks import not_negative
from morphchain.decomposition.frames import SIZE_LIMIT, too_large
from morphchain.decomposition.recipe import Mask

Spacing = float | Sequence[float] | None


def ball_within(extents: tuple[int, ...], radius: float, spacing: Spacing) -> Mask:
    """The offsets no longer than `radius` that can join two pixels of an image."""
    radius, steps = not_negative(radius, "radius"), _steps(spacing, len(extents))
    # One cell more than the quotient says, as it may round down where the product does not.
    reach = tuple(
        int(max(min(radius / step + 1, extent - 1), 0))
        for step, extent in zip(steps, extents, strict=True)
    )
    if too_large(shape := tuple(2 * cells + 1 for cells in reach)):
        raise ValueError(f"radius {radius:g} needs a footprint of shape {shape}: {SIZE_LIMIT}")
    return _ball(reach, radius, steps)


def _steps(spacing: Spacing, ndim: int) -> tuple[float, ...]:
    if spacing is None:
        return (1.0,) * ndim
    try:
        steps = tuple(np.broadcast_to(np.asarray(spacing, float), ndim).tolist())
    except (TypeError, ValueError):
        raise ValueError(f"spacing must be one number or {ndim}, not {spacing!r}") from None
    if not all(0 < step < math.inf for step in steps):
        raise ValueError(f"spacing must be positive and finite, not {spacing!r}")
    return steps


@lru_cache(maxsize=8)
def _ball(reach: tuple[int, ...], radius: float, steps: tuple[float, ...]) -> Mask:
    # The same arithmetic as SciPy's distance transform, so that ties round alike.
    squares = [(np.arange(cells + 1) * step) ** 2 for cells, step in zip(reach, steps, strict=True)]
    orthant = np.sqrt(reduce(np.add.outer, squares)) <= radius
    return np.pad(orthant, [(cells, 0) for cells in reach], "reflect")
