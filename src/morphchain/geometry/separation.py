"""Shapes that are a sum of shapes on separate axes."""

from collections.abc import Iterator
from functools import reduce
from itertools import combinations

import numpy as np

from morphchain.geometry.envelopes import agree
from morphchain.geometry.recipe import Heights, Mask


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


def separate_heights(heights: Heights, within: float) -> list[Heights] | None:
    """One profile along each axis that is longer than 1, if `heights` is their sum."""
    peak = np.unravel_index(heights.argmax(), heights.shape)
    profiles = [
        heights[tuple(slice(None) if i == axis else slice(at, at + 1) for i, at in enumerate(peak))]
        for axis, size in enumerate(heights.shape)
        if size > 1
    ]
    profiles[1:] = [profile - heights.max() for profile in profiles[1:]]
    return profiles if agree(reduce(np.add, profiles), heights, within) else None
