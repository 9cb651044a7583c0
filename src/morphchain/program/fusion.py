"""Trades comparisons for memory traffic: a cheap value is recomputed rather than stored."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from operator import sub

from morphchain.geometry.recipe import Recipe, Union, distinct
from morphchain.program.costs import WRITE, backlog
from morphchain.program.table import GATHERING, Op, Stencil, renumbered

# Keeps the rewriting linear in the number of stencils; longer ones gain next to nothing.
_LONGEST_REWRITTEN = 256


def for_streaming(recipe: Recipe) -> Recipe:
    """The recipe in the direction that holds least data back.

    One with heights is inlined here, since that must not depend on the engine: floats would round
    differently.
    """
    recipe = min(recipe, recipe.reversed(), key=lambda way: backlog(way.unions))
    if not any(term.height for union in recipe.unions for term in union):
        return recipe
    stencils = _inlined([Stencil(Op.MAX, union) for union in recipe.unions], 1, lambda *_: True)
    return Recipe(tuple(stencil.terms for stencil in stencils))


def gathers_flatly(stencil: Stencil) -> bool:
    return stencil.op in GATHERING and not any(term.height for term in stencil.terms)


def fused(
    stencils: Sequence[Stencil], inputs: int = 1, kept: frozenset[int] = frozenset()
) -> tuple[Stencil, ...]:
    """The stencils, which make the values from `inputs` on, with cheap flat ones inlined.

    The values in `kept`, and those made from them, stay unless they are twin links.
    """

    def allowed(value: int, involved: Sequence[Stencil]) -> bool:
        near = {value, *(term.source for term in involved[0].terms)}
        return all(map(gathers_flatly, involved)) and (kept.isdisjoint(near) or _twins(involved))

    return _inlined(stencils, inputs, allowed)


def _twins(stencils: Sequence[Stencil]) -> bool:
    """Whether these are two links that cross as many rows. As one they read no more rows."""
    links = [stencil.terms for stencil in stencils if len(stencil.terms) == 2]
    rows = [tuple(map(sub, a.offset, b.offset))[:-1] for a, b in links if a.source == b.source]
    return len(stencils) == len(rows) == 2 and rows[0] == rows[1]


def _inlined(
    original: Sequence[Stencil], inputs: int, allowed: Callable[[int, Sequence[Stencil]], bool]
) -> tuple[Stencil, ...]:
    stencils = dict(enumerate(original, inputs))
    users: dict[int, set[int]] = defaultdict(set)
    for value, stencil in stencils.items():
        for term in stencil.terms:
            users[term.source].add(value)

    for value in list(stencils)[:-1]:
        own, readers = stencils[value], [stencils[user] for user in users[value]]
        if own.lines or any(
            r.op is not own.op or len(r.terms) > _LONGEST_REWRITTEN for r in readers
        ):
            continue
        if allowed(value, [own, *readers]):
            unions = {
                user: _substitute(stencils[user].terms, value, own.terms) for user in users[value]
            }
            extra = sum(len(union) - len(stencils[user].terms) for user, union in unions.items())
            if extra < len(own.terms) + WRITE:
                for user, union in unions.items():
                    stencils[user] = stencils[user]._replace(terms=union)
                del stencils[value]
    number = {value: index for index, value in enumerate([*range(inputs), *stencils])}
    return tuple(renumbered(stencil, number) for stencil in stencils.values())


def _substitute(union: Union, value: int, parts: Union) -> Union:
    kept = [term for term in union if term.source != value]
    uses = [term for term in union if term.source == value]
    return distinct(kept + [part.through(use) for use in uses for part in parts])
