"""Footprints of two or more dimensions as a stack of planes that share their parts."""

import numpy as np

from morphchain.decomposition.cover import Stock
from morphchain.decomposition.recipe import Mask, Recipe, Term, points


def by_slices(mask: Mask) -> Recipe:
    """Builds every plane of the last two axes, smallest first, and gathers them."""
    stock = Stock(mask.shape[-2:])
    planes = []
    for place in sorted(points(np.asarray(mask.any(axis=(-2, -1)))), key=lambda p: mask[p].sum()):
        plane = stock.build(mask[place])
        planes.append(Term(plane.source, place + plane.offset))
    return gathered(stock, planes)


def gathered(stock: Stock, terms: list[Term]) -> Recipe:
    """The union of some of the stock's shapes, placed in any number of dimensions."""
    level = (0,) * (len(terms[0].offset) - 2)
    unions = [[Term(t.source, level + t.offset) for t in union] for union in stock.unions()]
    return Recipe.of([*unions, terms])
