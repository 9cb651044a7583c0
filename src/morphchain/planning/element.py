"""A structuring element with its origin, as an immutable value that caches can be keyed on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from morphchain.geometry.recipe import Mask, Offset, Union, trimmed, trimmed_heights
from morphchain.planning.chords import count_chords
from morphchain.planning.heights import decompose_heights
from morphchain.planning.planner import Candidate, decompose

# Limits that keep planning bounded.
MOST_CHORDS = 200_000
MOST_HEIGHTS = 1 << 20


@dataclass(frozen=True)
class Element:
    """The offsets `corner + index` of a mask, or of heights, with no empty rim."""

    shape: tuple[int, ...]
    packed: bytes
    corner: Offset
    flat: bool = True
    integer: bool = False  # its heights meet integer pixels, so sums of them are exact
    factors: tuple[Union, ...] = ()  # of a chain that the user gave
    comparison_seconds: float = 0  # the seconds that one comparison a pixel costs on the image

    @classmethod
    def of(cls, cells: NDArray[Any], corner: Offset, **others: Any) -> Self:
        flat = cells.dtype.kind == "b"
        cells, skipped = trimmed(cells) if flat else trimmed_heights(cells)
        corner = tuple(a + b for a, b in zip(corner, skipped, strict=True))
        return cls(cells.shape, pack(cells), corner, flat, **others)

    @property
    def cells(self) -> NDArray[Any]:
        """The mask or the heights."""
        return unpack(self.shape, self.packed, self.flat)

    @cached_property
    def mirrored(self) -> "Element":
        far = tuple(1 - start - size for start, size in zip(self.corner, self.shape, strict=True))
        factors = tuple(
            tuple(term._replace(offset=tuple(-step for step in term.offset)) for term in factor)
            for factor in self.factors
        )
        return replace(self, packed=pack(np.flip(self.cells)), corner=far, factors=factors)

    @cached_property
    def moving_axes(self) -> frozenset[int]:
        """The axes on which some offset is not 0."""
        spans = enumerate(zip(self.corner, self.shape, strict=True))
        return frozenset(axis for axis, span in spans if span != (0, 1))

    @cached_property
    def has_origin(self) -> bool:
        """For a flat element."""
        spans = zip(self.corner, self.shape, strict=True)
        is_inside = all(0 <= -start < size for start, size in spans)
        return is_inside and bool(self.cells[tuple(-start for start in self.corner)])

    @cached_property
    def symmetric_axes(self) -> frozenset[int]:
        """The axes whose reversal changes nothing."""
        cells = self.cells
        return frozenset(
            axis
            for axis, size in enumerate(self.shape)
            if 2 * self.corner[axis] == 1 - size and np.array_equal(cells, np.flip(cells, axis))
        )

    @cached_property
    def is_solid(self) -> bool:
        """Whether it is symmetric, and never rises away from its origin, like a disk or a dome."""
        if len(self.symmetric_axes) < len(self.shape):
            return False
        orthant = self.cells[tuple(slice(size // 2, None) for size in self.shape)]
        lines = (np.moveaxis(orthant, axis, 0) for axis in range(orthant.ndim))
        return not any((line[1:] > line[:-1]).any() for line in lines)

    def split_at_origin_height(self) -> tuple["Element | None", list[tuple[float, "Element"]]]:
        """The part no higher than 0 or the origin, and each level above that as a flat element."""
        heights, origin = self.cells, tuple(-start for start in self.corner)
        inside = all(0 <= at < size for at, size in zip(origin, self.shape, strict=True))
        high = heights > max(heights[origin] if inside else 0, 0)
        if not high.any():
            return self, []
        levels = [
            (h, Element.of(heights == h, self.corner)) for h in np.unique(heights[high]).tolist()
        ]
        low = np.where(high, -np.inf, heights)
        return Element.of(low, self.corner, integer=True) if low.max() > -np.inf else None, levels


def laid_along(cells: NDArray[Any], axes: Sequence[int], ndim: int) -> NDArray[Any]:
    """The same cells in `ndim` dimensions, with axis `i` along `axes[i]`."""
    padded = cells.reshape(cells.shape + (1,) * (ndim - cells.ndim))
    return np.moveaxis(padded, range(len(axes)), axes)


def pack(cells: NDArray[Any]) -> bytes:
    return (np.packbits(cells) if cells.dtype.kind == "b" else cells).tobytes()


def unpack(shape: tuple[int, ...], packed: bytes, flat: bool) -> NDArray[Any]:
    if not flat:
        return np.frombuffer(packed).reshape(shape)
    cells = np.unpackbits(np.frombuffer(packed, np.uint8), count=prod(shape))
    return cells.view(bool).reshape(shape)


def too_scattered(mask: Mask) -> bool:
    if mask.size <= MOST_CHORDS:
        return False
    return min(count_chords(mask, axis) for axis in range(mask.ndim)) > MOST_CHORDS


@lru_cache(maxsize=512)
def plan(element: Element) -> Candidate:
    """The cheapest recipe found for the element."""
    cells, factors, comparison_seconds = element.cells, element.factors, element.comparison_seconds
    axes = [axis for axis, size in enumerate(cells.shape) if size > 1]
    if element.flat and axes and not factors and (any(element.corner) or len(axes) < cells.ndim):
        # One plan serves the shape wherever it lies, and in a batch of any dimensions.
        method, recipe = plan(
            Element(
                cells.squeeze().shape,
                element.packed,
                (0,) * len(axes),
                comparison_seconds=comparison_seconds,
            )
        )
        recipe = recipe.embedded(axes, cells.ndim)
    elif element.flat:
        method, recipe = decompose(cells, factors, comparison_seconds)
    else:
        method, recipe = decompose_heights(cells, element.integer, factors, comparison_seconds)
    return Candidate(method, recipe.shifted(element.corner))
