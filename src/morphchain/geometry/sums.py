"""Minkowski sums of small factors as recipes, in which a repeated factor costs a logarithm."""

from collections import Counter
from collections.abc import Iterable, Iterator

from morphchain.geometry.pairs import share_pairs
from morphchain.geometry.recipe import Offset, Recipe, Term, Union


def scales(count: int, points: int) -> Iterator[int]:
    """Numbers `m` such that a factor `count` times over is the sum of it magnified by each.

    Among `n + m` points drawn from the factor, one comes `m` times if `n >= (points - 1)(m - 1)`.
    """
    done = 0
    while done < count:
        yield (scale := min(done // max(points - 1, 1) + 1, count - done))
        done += scale


def magnified(term: Term, scale: int) -> Term:
    return Term(term.source, tuple(step * scale for step in term.offset), term.height * scale)


def enlarged(recipe: Recipe, scale: int) -> Recipe:
    return Recipe(tuple(tuple(magnified(t, scale) for t in union) for union in recipe.unions))


def sum_of(factors: Iterable[Union], ndim: int) -> Recipe:
    """Each factor is a union of terms of shape 0."""
    position = Term(0, (0,) * ndim)
    counts: Counter[Union] = Counter()
    for factor in factors:
        first = min(factor)
        position = position.through(first)
        counts[tuple(sorted(term.through(magnified(first, -1)) for term in factor))] += 1
    recipes: list[Recipe] = []
    for factor, count in counts.items():
        recipe = Recipe((factor,))
        recipe = recipe if any(term.height for term in factor) else share_pairs(recipe)
        recipes += (enlarged(recipe, scale) for scale in scales(count, len(factor)))
    return Recipe(((position,),)).then(*recipes)


def flat(points: Iterable[Offset]) -> Union:
    return tuple(Term(0, point) for point in points)
