"""Trades comparisons for memory traffic: a cheap value is recomputed rather than stored."""

from collections import defaultdict

from morphchain.decomposition.recipe import Recipe, Union, distinct
from morphchain.program.costs import WRITE, backlog

# Keeps the rewriting linear in the size of a recipe; longer unions gain next to nothing.
_LONGEST_REWRITTEN = 256


def for_streaming(recipe: Recipe) -> Recipe:
    """The recipe in the direction that holds least data back, with cheap shapes inlined."""
    return _inlined(min(recipe, recipe.reversed(), key=lambda way: backlog(way.unions)))


def _inlined(recipe: Recipe) -> Recipe:
    unions = dict(enumerate(recipe.unions, 1))
    users: dict[int, set[int]] = defaultdict(set)
    for shape, union in unions.items():
        for term in union:
            users[term.source].add(shape)

    for shape in range(1, len(unions)):
        if any(len(unions[user]) > _LONGEST_REWRITTEN for user in users[shape]):
            continue
        rewritten = {user: _substitute(unions[user], shape, unions[shape]) for user in users[shape]}
        extra = sum(len(union) - len(unions[user]) for user, union in rewritten.items())
        if extra < len(unions[shape]) + WRITE:
            unions.update(rewritten)
    return Recipe.of(list(unions.values()))


def _substitute(union: Union, shape: int, parts: Union) -> Union:
    kept = [term for term in union if term.source != shape]
    uses = [term for term in union if term.source == shape]
    return distinct(kept + [part.through(use) for use in uses for part in parts])
