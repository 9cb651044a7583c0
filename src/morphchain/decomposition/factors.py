"""Footprints that are a Minkowski sum of simpler ones."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from morphchain.decomposition.hull import doublings, paired_edges
from morphchain.decomposition.recipe import Mask, Offset


def separate_axes(mask: Mask) -> Iterator[tuple[tuple[int, ...], Mask]]:
    """The finest groups of axes, each with a mask, whose outer product is `mask`."""
    axes = range(mask.ndim)
    for count in range(1, mask.ndim // 2 + 1):
        for group in combinations(axes, count):
            rest = tuple(axis for axis in axes if axis not in group)
            one, other = mask.any(axis=rest), mask.any(axis=group)
            if np.count_nonzero(one) * np.count_nonzero(other) == np.count_nonzero(mask):
                yield group, np.asarray(one)
                for inner, factor in separate_axes(np.asarray(other)):
                    yield tuple(rest[axis] for axis in inner), factor
                return
    yield tuple(axes), mask


def core_and_lines(mask: Mask) -> tuple[Mask, list[Offset]]:
    """What is left of a 2-D shape with each pair of opposite edges cut to one step, and the cuts.

    The core fills the gaps between the lines' points: a diamond's diagonals alone would make a
    chequerboard. The sum of both lies inside the shape, and may miss some of it.
    """
    edges = paired_edges(mask).items()
    vectors = [(dy * n, dx * n) for (dy, dx), steps in edges for n in doublings(steps - 1)]
    core = mask
    for dy, dx in vectors:
        padded = np.pad(core, ((0, dy), (abs(dx), abs(dx))))
        core = core & padded[dy:, abs(dx) + dx :][:, : core.shape[1]]
    return core, list(vectors)
