"""A footprint with its origin, as a small immutable value that caches can be keyed on."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod
from typing import Self

import numpy as np

from morphchain.decomposition.chords import count_chords
from morphchain.decomposition.planner import Candidate, decompose
from morphchain.decomposition.recipe import Mask, Offset, trimmed

# Limits that keep planning and the engines' buffers bounded.
MOST_CELLS = 1 << 26
LONGEST_SIDE = 1 << 16
MOST_CHORDS = 200_000


@dataclass(frozen=True)
class Element:
    """The offsets `corner + index`, for the true cells of a mask that has no empty rim."""

    shape: tuple[int, ...]
    packed: bytes
    corner: Offset

    @classmethod
    def of(cls, mask: Mask, corner: Offset) -> Self:
        mask, skipped = trimmed(mask)
        corner = tuple(a + b for a, b in zip(corner, skipped, strict=True))
        return cls(mask.shape, np.packbits(mask).tobytes(), corner)

    @property
    def mask(self) -> Mask:
        return unpack(self.shape, self.packed)

    @cached_property
    def mirrored(self) -> "Element":
        far = tuple(1 - start - size for start, size in zip(self.corner, self.shape, strict=True))
        return Element.of(np.flip(self.mask), far)

    @cached_property
    def moving_axes(self) -> frozenset[int]:
        """The axes on which some offset is not 0."""
        spans = enumerate(zip(self.corner, self.shape, strict=True))
        return frozenset(axis for axis, span in spans if span != (0, 1))

    @cached_property
    def symmetric_axes(self) -> frozenset[int]:
        """The axes whose reversal changes nothing."""
        mask = self.mask
        return frozenset(
            axis
            for axis, size in enumerate(self.shape)
            if 2 * self.corner[axis] == 1 - size and np.array_equal(mask, np.flip(mask, axis))
        )

    @cached_property
    def is_solid(self) -> bool:
        """Whether each offset brings all those that are no longer on any axis, as in a disk."""
        if len(self.symmetric_axes) < len(self.shape):
            return False
        orthant = self.mask[tuple(slice(size // 2, None) for size in self.shape)]
        lines = (np.moveaxis(orthant, axis, 0) for axis in range(orthant.ndim))
        return not any((line[1:] > line[:-1]).any() for line in lines)


def unpack(shape: tuple[int, ...], packed: bytes) -> Mask:
    cells = np.unpackbits(np.frombuffer(packed, np.uint8), count=prod(shape))
    return cells.view(bool).reshape(shape)


def too_large(shape: tuple[int, ...]) -> bool:
    return prod(shape) > MOST_CELLS or max(shape) > LONGEST_SIDE


def too_scattered(mask: Mask) -> bool:
    if mask.size <= MOST_CHORDS:
        return False
    return min(count_chords(mask, axis) for axis in range(mask.ndim)) > MOST_CHORDS


@lru_cache(maxsize=512)
def plan(element: Element) -> Candidate:
    """The cheapest recipe found for the element's offsets."""
    method, recipe = decompose(element.mask)
    return Candidate(method, recipe.shifted(element.corner))
