"""A non-flat structuring element as a sum of factors with few points."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from morphchain.checks import height_array, whole_numbers
from morphchain.geometry.centring import frame, framed
from morphchain.geometry.recipe import Heights, Offset, Recipe, Term, Union
from morphchain.geometry.sums import sum_of


class GrayChain:
    """Heights as the gray-scale dilation of small factors, moved by a shift and raised.

    Pass it as `structure=` to a gray operation.

    Parameters
    ----------
    factors : iterable of dict
        Each maps offsets to heights. In 1-D an offset may be a plain integer.
    shift : tuple of int
        One number for each dimension.
    height : float
        Added everywhere.
    shape : tuple of int, optional
        Of the array that `to_heights` returns. By default the smallest odd one.

    Examples
    --------
    >>> GrayChain([{0: 0, 1: -1}, {0: 0, -1: -3}], shift=(0,), height=5).to_heights().tolist()
    [2.0, 5.0, 4.0]
    """

    def __init__(
        self,
        factors: Iterable[Mapping[Any, float]],
        shift: Sequence[int],
        height: float = 0,
        shape: Sequence[int] | None = None,
    ) -> None:
        self._shift = whole_numbers(shift, "shift", max(np.size(shift), 1))
        self._height = float(height_array([height], "height")[0])
        ndim = len(self._shift)
        self._factors = tuple(_as_factor(factor, ndim) for factor in factors)
        self._shape = None if shape is None else whole_numbers(shape, "shape", ndim, least=1)

    @property
    def factors(self) -> tuple[dict[Offset, float], ...]:
        return tuple({term.offset: term.height for term in factor} for factor in self._factors)

    @property
    def shift(self) -> Offset:
        return self._shift

    @property
    def height(self) -> float:
        return self._height

    def __len__(self) -> int:
        return len(self._factors)

    def __bool__(self) -> bool:
        return True  # a chain with no factor is one point, not nothing

    def _unions(self) -> tuple[Union, ...]:
        return (*self._factors, (Term(0, self._shift, self._height),))

    def to_heights(self) -> Heights:
        """The whole element as an array whose centre is the origin, -inf outside its domain."""
        recipe = sum_of(self._unions(), len(self._shift))
        frame(*recipe.box(), self._shape)
        return framed(*rebuild_heights(recipe), self._shape, -np.inf)

    def __repr__(self) -> str:
        def written(factor: Union) -> str:
            return ", ".join(f"{_plain(offset)}: {height:g}" for _, offset, height in factor)

        count = f"{len(self)} factor{'s' * (len(self) != 1)}"
        title = f"GrayChain of {count}, shift {_plain(self._shift)}, height {self._height:g}"
        return "\n".join([title, *(f"  {{{written(factor)}}}" for factor in self._factors)])


def _plain(offset: Offset) -> object:
    return offset[0] if len(offset) == 1 else offset


def _as_factor(factor: Mapping[Any, float], ndim: int) -> Union:
    if not isinstance(factor, Mapping):
        raise TypeError(f"each of factors must map offsets to heights, not {factor!r}")
    heights = height_array(list(factor.values()), "one of factors").tolist()
    offsets = ((at,) if isinstance(at, Integral) else at for at in factor)
    return tuple(
        Term(0, whole_numbers(offset, "an offset", ndim), height)
        for offset, height in zip(offsets, heights, strict=True)
        if height > -np.inf
    )


def rebuild_heights(recipe: Recipe) -> tuple[Heights, Offset]:
    """The bounding box of the heights that a recipe builds, and where its first corner lies."""
    lows, highs = (bounds.tolist() for bounds in recipe.bounds())
    shapes = {0: np.zeros((1,) * recipe.ndim)}
    for index, (union, finished) in enumerate(recipe.lifetimes(), 1):
        heights = np.full(np.subtract(highs[index], lows[index]) + 1, -np.inf)
        for source, offset, height in union:
            spans = zip(offset, lows[source], highs[source], lows[index], strict=True)
            box = heights[
                tuple(slice(at + a - base, at + b - base + 1) for at, a, b, base in spans)
            ]
            np.maximum(box, shapes[source] + height, out=box)
        shapes[index] = heights
        for source in finished:
            del shapes[source]
    return heights, tuple(lows[-1])
