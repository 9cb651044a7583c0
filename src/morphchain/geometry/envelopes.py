"""The straight edges of a gray shape's upper envelope, along the sides of its domain.

They add up under dilation, as the sides of a flat shape do.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from morphchain.geometry.hull import doublings, hull_sides
from morphchain.geometry.recipe import Heights, Offset, Term, Union


class Edge(NamedTuple):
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


def envelope_edges(heights: Heights, within: float) -> Iterator[Edge]:
    for (y, x), (dy, dx), steps in hull_sides(np.isfinite(heights)):
        along = np.arange(steps + 1)
        profile = heights[y + dy * along, x + dx * along]
        corners = _upper_hull(profile.tolist(), within)
        for start, stop in pairwise(corners):
            rises, length = profile[start + 1 : stop + 1] - profile[start], stop - start
            touches = (rises + within) * length >= rises[-1] * along[1 : length + 1]
            yield Edge((dy, dx), np.where(touches, rises, -np.inf))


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
    """Two-point factors for each edge by doubling, if no edge skips a point.

    Where these sum to the shape, as for concave profiles and paraboloids, no chain is shorter:
    the points of an edge are sums of that edge's own factors.
    """
    forward = [edge for edge in envelope_edges(heights, within) if edge.direction > (0, 0)]
    if not all(np.isfinite(edge.rises).all() for edge in forward):
        return None
    return [edge.factor(steps) for edge in forward for steps in doublings(len(edge.rises))]
