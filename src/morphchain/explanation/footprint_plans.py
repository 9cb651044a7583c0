"""Shows what will run for a footprint."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from morphchain.arguments.footprints import (
    FootprintKey,
    FootprintLike,
    ImageTraits,
    StructureLike,
    place,
    read_footprint,
    read_structure,
)
from morphchain.explanation.operator_plans import explain_operator
from morphchain.explanation.rank_plans import explain_rank
from morphchain.geometry.envelopes import tolerance
from morphchain.geometry.recipe import Term, Union
from morphchain.operators.operator import Operator
from morphchain.planning.element import unpack
from morphchain.planning.planner import Candidate
from morphchain.program.costs import comparison_seconds
from morphchain.program.merging import Stage, plan_sum, runs
from morphchain.program.table import Border, Mode, Op

_LARGE_IMAGE_BYTES = 1 << 30
_MOST_LINES = 40
_MOST_TERMS_SHOWN = 6


@dataclass(frozen=True, repr=False)
class Plan:
    """How an erosion by a footprint is computed. Print it to see the steps.

    Attributes
    ----------
    shape : tuple of int
        Of the footprint's bounding box.
    points : int
        The cells that a direct filter visits for each pixel.
    """

    shape: tuple[int, ...]
    points: int
    _passes: tuple[Candidate, ...] = field(compare=False)

    @property
    def comparisons(self) -> int:
        """The two-input comparisons for each pixel."""
        return sum(recipe.comparisons for _, recipe in self._passes)

    @property
    def method(self) -> str:
        """The name of the decomposition that won."""
        return ", then ".join(method for method, _ in groupby(m for m, _ in self._passes))

    def __repr__(self) -> str:
        steps: list[str] = []
        for _, recipe in self._passes:
            names = [f"s{len(steps) + index}" for index in range(len(recipe.unions) + 1)]
            names[0] = f"border({names[0]})" if steps else "image"
            steps += (
                f"  {n} = {_written(u, names)}"
                for n, u in zip(names[1:], recipe.unions, strict=True)
            )
        if len(steps) > _MOST_LINES:
            hidden = len(steps) - _MOST_LINES
            steps[_MOST_LINES - 1 : -1] = [f"  ... {hidden:,} more steps"]
        return "\n".join(
            [
                f"footprint    {'x'.join(map(str, self.shape))}, {self.points:,} points",
                f"method       {self.method}",
                f"comparisons  {self.comparisons:,} a pixel",
                *steps,
            ]
        )


def _written(union: Union, names: list[str]) -> str:
    def written(term: Term) -> str:
        place = str(list(term.offset)) if any(term.offset) else ""
        return names[term.source] + place + (f"{-term.height:+g}" if term.height else "")

    terms = [written(term) for term in union[:_MOST_TERMS_SHOWN]]
    if len(union) > len(terms):
        terms.append(f"... {len(union) - len(terms):,} more")
    return f"min({', '.join(terms)})" if len(union) > 1 else terms[0]


def explain(
    footprint: FootprintLike = None,
    *,
    structure: StructureLike = None,
    percentile: float | None = None,
    dtype: Any = "uint16",
) -> Any:
    """The plan that every operation uses for this footprint on a large image.

    On a small image, a call skips any search that would take longer than it could save.

    Parameters
    ----------
    footprint : array, Chain, sequence of (array, repeats), or Operator
        The steps of a sequence are merged as they are under the default border mode.
    structure : array or GrayChain, optional
        Heights. They are planned for an integer image if they are all integers.
    percentile : float, optional
        Asks for the plan of this percentile instead: 50 for the median.
    dtype : dtype
        Of the image, for a percentile.

    Returns
    -------
    Plan, or OperatorPlan for an operator, or RankPlan for a percentile

    Examples
    --------
    >>> explain([[1, 1, 1], [1, 1, 1], [1, 1, 1]]).comparisons
    4
    """
    if isinstance(footprint, Operator):
        return explain_operator(footprint)
    if percentile is not None:
        return explain_rank(footprint, percentile, dtype)
    if structure is not None:
        keys: tuple[FootprintKey, ...] = (read_structure(structure, footprint),)
    elif footprint is None:
        raise TypeError("explain needs a footprint or a structure")
    else:
        keys = read_footprint(footprint)
    first = keys[0]
    integer = not first.flat and not tolerance(unpack(first.shape, first.packed, flat=False))
    ndim = len(first.shape)
    seconds = comparison_seconds(_LARGE_IMAGE_BYTES)
    traits = ImageTraits(integer=integer, late_centre=False, comparison_seconds=seconds)
    elements = place(keys, range(ndim), ndim, traits)
    stages = [Stage(Op.MIN, element, Border(Mode.REFLECT)) for element in elements]
    passes = (plan_sum(tuple(s.element for s in run)) for run in runs(stages, across_ops=False))
    shape = 1 + np.sum([element.shape for element in elements], axis=0) - len(elements)
    points = sum(
        int(np.count_nonzero(element.cells if element.flat else element.cells > -np.inf))
        for element in elements
    )
    return Plan(tuple(shape.tolist()), points, tuple(passes))
