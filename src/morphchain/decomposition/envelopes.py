"""The straight stretches of a gray shape's upper envelope, along the sides of its domain.

They add up under dilation, as the sides of a flat shape do.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from morphchain.decomposition.hull import doublings, hull_sides
from morphchain.decomposition.recipe import Heights, Offset, Term, Union


class Stretch(NamedTuple):
    direction: Offset
    rises: Heights  # above its start, after each step; -inf where it passes over no point

    @property
    def slope(self) -> float:
        return float(self.rises[-1] / len(self.rises))

    def factor(self, steps: int) -> Union:
        offset = tuple(step * steps for step in self.direction)
        return Term(0, (0, 0)), Term(0, offset, float(self.rises[steps - 1]))


def tolerance(heights: Heights) -> float:
    """Integers are compared exactly, and other heights to within their rounding."""
    finite = heights[np.isfinite(heights)]
    return 0.0 if (finite == np.round(finite)).all() else 1e-10 * float(np.abs(finite).max())


def agree(a: Heights, b: Heights, within: float) -> bool:
    return a.shape == b.shape and bool(((a <= b + within) & (b <= a + within)).all())


def stretches(heights: Heights, within: float) -> Iterator[Stretch]:
    for (y, x), (dy, dx), steps in hull_sides(np.isfinite(heights)):
        along = np.arange(steps + 1)
        profile = heights[y + dy * along, x + dx * along]
        corners = _upper_hull(profile.tolist(), within)
        for start, stop in pairwise(corners):
            rises, length = profile[start + 1 : stop + 1] - profile[start], stop - start
            touches = (rises + within) * length >= rises[-1] * along[1 : length + 1]
            yield Stretch((dy, dx), np.where(touches, rises, -np.inf))


def _upper_hull(profile: list[float], within: float) -> list[int]:
    corners: list[int] = []
    for x, height in enumerate(profile):
        if height > -np.inf:
            while len(corners) > 1:
                a, b = corners[-2:]
                if (profile[b] - profile[a] - within) * (x - a) > (height - profile[a]) * (b - a):
                    break
                corners.pop()
            corners.append(x)
    return corners


def doubling_chain(heights: Heights, within: float) -> list[Union] | None:
    """Two-point factors for each stretch by doubling, if no stretch skips a point.

    Where these sum to the shape, as for concave profiles and paraboloids, no chain is shorter:
    the points of a stretch are sums of that stretch's own factors.
    """
    forward = [stretch for stretch in stretches(heights, within) if stretch.direction > (0, 0)]
    if not all(np.isfinite(stretch.rises).all() for stretch in forward):
        return None
    return [stretch.factor(steps) for stretch in forward for steps in doublings(len(stretch.rises))]
