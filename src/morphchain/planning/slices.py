"""Footprints of two or more dimensions as a stack of planes that share their parts."""

import numpy as np

from morphchain.geometry.recipe import Mask, Recipe, Term, points
from morphchain.planning.cover import ShapeTable


def by_slices(mask: Mask) -> Recipe:
    """Builds every plane of the last two axes, smallest first, and gathers them."""
    table = ShapeTable(mask.shape[-2:])
    planes = []
    for place in sorted(points(np.asarray(mask.any(axis=(-2, -1)))), key=lambda p: mask[p].sum()):
        plane = table.build(mask[place])
        planes.append(Term(plane.source, place + plane.offset))
    return gathered(table, planes)


def gathered(table: ShapeTable, terms: list[Term]) -> Recipe:
    """The union of some of the table's shapes, placed in any number of dimensions."""
    level = (0,) * (len(terms[0].offset) - 2)
    unions = [[Term(t.source, level + t.offset) for t in union] for union in table.unions()]
    return Recipe.of([*unions, terms])
