"""Operations on labels, which are unsigned here, so that the background 0 is the lowest."""

from collections import defaultdict
from functools import cache

import numpy as np

from morphchain.geometry.recipe import Offset, Term
from morphchain.program.lowering import Builder, Footprint
from morphchain.program.table import Op


def _where_set(build: Builder, value: int, test: int) -> int:
    elsewhere = build.pixelwise(Op.SUBTRACT, build.pixelwise(Op.FILL, value, test), test)
    return build.pixelwise(Op.SUBTRACT, value, elsewhere)


def erosion(build: Builder, ball: Footprint, source: int = 0) -> int:
    """A label stays where the ball holds nothing else."""
    return build.filtered((Op.AGREE, ball), source=source)


def erosion_from_background(build: Builder, ball: Footprint) -> int:
    return _where_set(build, build.image(), build.filtered((Op.MIN, ball)))


def opening(build: Builder, ball: Footprint) -> int:
    """Each ball that fits lies within its own label, so no two labels compete."""
    return build.filtered((Op.AGREE, ball), (Op.MAX, ball))


def opening_from_background(build: Builder, ball: Footprint) -> int:
    return _where_set(build, build.image(), build.filtered((Op.MIN, ball), (Op.MAX, ball)))


def dilation(build: Builder, _: Footprint, nearness: Footprint) -> int:
    """Fills the background from one distance after another, each time with the highest label."""
    (element,) = nearness
    source = build.extend(0, build.conditions.dilation_border)

    def both_ways(value: int, offset: Offset, axis: int) -> list[Term]:
        distances = dict.fromkeys((offset[-1], -offset[-1]))
        return [
            Term(value, tuple(n * (i == axis) for i in range(build.conditions.ndim)))
            for n in distances
        ]

    @cache
    def folded(offset: Offset) -> int:
        """The maximum over the mirror images of an offset along the first axes."""
        if not any(offset):
            return source
        terms = both_ways(folded(offset[:-1]), offset, len(offset) - 1)
        return build.stencil(Op.MAX, terms) if offset[-1] else terms[0].source

    orthant = element.cells[tuple(slice(size // 2, None) for size in element.shape)]
    shells: dict[float, list[Term]] = defaultdict(list)
    for cell in map(tuple, np.argwhere(orthant > -np.inf).tolist()):
        shells[-orthant[cell]] += both_ways(folded(cell[:-1]), cell, len(cell) - 1)
    result = build.stencil(Op.MAX, shells.pop(0))
    for distance in sorted(shells):
        result = build.stencil(
            Op.FILL, [*shells[distance], Term(result, (0,) * build.conditions.ndim)]
        )
    return result


def closing(build: Builder, ball: Footprint, nearness: Footprint) -> int:
    closed = erosion(build, ball, source=dilation(build, ball, nearness))
    return build.pixelwise(Op.FILL, closed, build.image())
