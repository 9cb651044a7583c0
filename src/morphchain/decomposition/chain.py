"""A footprint as a Minkowski sum of subsets of the 3×3 square."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from morphchain.checks import real_array, whole_numbers
from morphchain.geometry.bitsets import rebuild
from morphchain.geometry.centring import frame, framed
from morphchain.geometry.recipe import Mask, Offset, Recipe, Union, points
from morphchain.geometry.rendering import svg_sum, text_sum
from morphchain.geometry.sums import flat, sum_of


class Chain:
    """A footprint as the Minkowski sum of 3×3 factors, moved by a shift.

    Any function that takes a footprint takes a Chain, and gives the pixels of `to_footprint()`.

    Parameters
    ----------
    factors : iterable of 3×3 arrays
        Each has its origin in its centre.
    shift : (int, int)
        In rows and columns.
    shape : (int, int), optional
        Of the array that `to_footprint` returns. By default the smallest odd one.

    Examples
    --------
    >>> cross = [[0, 1, 0], [1, 1, 1], [0, 1, 0]]
    >>> chain = Chain([cross, cross])
    >>> len(chain), int(chain.to_footprint().sum())
    (2, 13)
    """

    def __init__(
        self,
        factors: Iterable[Any],
        shift: Sequence[int] = (0, 0),
        shape: Sequence[int] | None = None,
    ) -> None:
        self._factors = tuple(map(_as_factor, factors))
        self._shift = whole_numbers(shift, "shift", 2)
        self._shape = None if shape is None else whole_numbers(shape, "shape", 2, least=1)
        self._cells: Mask | None = None

    @classmethod
    def _at(cls, sets: Iterable[Sequence[Offset]], corner: Offset, shape: Any = None) -> Self:
        """The sum of point sets with its box at `corner`, placed to keep the shift small."""
        boxes = [np.subtract(points, np.min(points, axis=0)) for points in sets]
        missing = np.add(corner, len(boxes))
        factors = np.zeros((len(boxes), 3, 3), bool)
        for factor, box in zip(factors, boxes, strict=True):
            moved = np.clip(missing, 0, 2 - box.max(axis=0))
            factor[tuple((box + moved).T)] = True
            missing -= moved
        return cls(factors, missing.tolist(), shape)

    @property
    def factors(self) -> tuple[Mask, ...]:
        """Read-only 3×3 bool arrays."""
        return self._factors

    @property
    def shift(self) -> Offset:
        return self._shift

    def __len__(self) -> int:
        return len(self._factors)

    def __bool__(self) -> bool:
        return True  # a chain with no factor is one point, not nothing

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Chain) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> object:
        return frozenset(Counter(map(bytes, self._factors)).items()), self._shift

    def _unions(self) -> tuple[Union, ...]:
        return tuple(flat((y - 1, x - 1) for y, x in points(factor)) for factor in self._factors)

    def _recipe(self) -> Recipe:
        return sum_of(self._unions(), 2).shifted(self._shift)

    def to_footprint(self) -> Mask:
        """The whole footprint as a bool array whose centre is the origin."""
        if self._cells is None:
            recipe = self._recipe()
            frame(*recipe.box(), self._shape)
            self._cells = framed(*rebuild(recipe), self._shape, False)
        return self._cells.copy()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.to_footprint(), dtype)

    def to_sequence(self) -> tuple[tuple[NDArray[np.uint8], int], ...]:
        """The factors as scikit-image's `(footprint, repeats)`, followed by any shift.

        A sequence gets the border rule at each step, so near the border its pixels may differ.
        """
        steps = self._runs()
        if any(self._shift) or not steps:
            steps.append((framed(np.ones((1, 1), bool), self._shift, None, False), 1))
        return tuple((mask.astype(np.uint8), count) for mask, count in steps)

    def _runs(self) -> list[tuple[Mask, int]]:
        runs = (list(run) for _, run in groupby(self._factors, key=bytes))
        return [(run[0], len(run)) for run in runs]

    def __repr__(self) -> str:
        title = f"Chain of {len(self)} factor{'s' * (len(self) != 1)}, shift {self._shift}"
        return "\n".join([title, *text_sum(self._runs())])

    def _repr_svg_(self) -> str:
        return svg_sum(self.to_footprint(), self._runs())


def _as_factor(factor: Any) -> Mask:
    mask = np.ascontiguousarray(real_array(factor, "each of factors").astype(bool))
    if mask.shape != (3, 3):
        raise ValueError(f"each of factors must be 3×3, not of shape {mask.shape}")
    if not mask.any():
        raise ValueError("one of factors is empty")
    mask.flags.writeable = False
    return mask
