"""Trades comparisons for memory traffic: a cheap value is recomputed rather than stored."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from operator import sub

from morphchain.decomposition.recipe import Recipe, Union, distinct
from morphchain.program.costs import WRITE, backlog
from morphchain.program.table import GATHERING, Op, Step, renumbered

# Keeps the rewriting linear in the number of steps; longer ones gain next to nothing.
_LONGEST_REWRITTEN = 256


def for_streaming(recipe: Recipe) -> Recipe:
    """The recipe in the direction that holds least data back.

    One with heights is inlined here, since that must not depend on the engine: floats would round
    differently.
    """
    recipe = min(recipe, recipe.reversed(), key=lambda way: backlog(way.unions))
    if not any(term.height for union in recipe.unions for term in union):
        return recipe
    steps = _inlined([Step(Op.MAX, union) for union in recipe.unions], 1, lambda *_: True)
    return Recipe(tuple(step.terms for step in steps))


def gathers_flatly(step: Step) -> bool:
    return step.op in GATHERING and not any(term.height for term in step.terms)


def fused(
    steps: Sequence[Step], inputs: int = 1, kept: frozenset[int] = frozenset()
) -> tuple[Step, ...]:
    """The steps, which make the values from `inputs` on, with cheap flat ones inlined.

    The values in `kept`, and those made from them, stay unless they are twin links.
    """

    def allowed(value: int, involved: Sequence[Step]) -> bool:
        near = {value, *(term.source for term in involved[0].terms)}
        return all(map(gathers_flatly, involved)) and (kept.isdisjoint(near) or _twins(involved))

    return _inlined(steps, inputs, allowed)


def _twins(steps: Sequence[Step]) -> bool:
    """Whether these are two links that cross as many rows. As one they read no more rows."""
    links = [step.terms for step in steps if len(step.terms) == 2]
    rows = [tuple(map(sub, a.offset, b.offset))[:-1] for a, b in links if a.source == b.source]
    return len(steps) == len(rows) == 2 and rows[0] == rows[1]


def _inlined(
    original: Sequence[Step], inputs: int, allowed: Callable[[int, Sequence[Step]], bool]
) -> tuple[Step, ...]:
    steps = dict(enumerate(original, inputs))
    users: dict[int, set[int]] = defaultdict(set)
    for value, step in steps.items():
        for term in step.terms:
            users[term.source].add(value)

    for value in list(steps)[:-1]:
        own, readers = steps[value], [steps[user] for user in users[value]]
        if any(r.op is not own.op or len(r.terms) > _LONGEST_REWRITTEN for r in readers):
            continue
        if allowed(value, [own, *readers]):
            unions = {
                user: _substitute(steps[user].terms, value, own.terms) for user in users[value]
            }
            extra = sum(len(union) - len(steps[user].terms) for user, union in unions.items())
            if extra < len(own.terms) + WRITE:
                steps.update({user: Step(own.op, union) for user, union in unions.items()})
                del steps[value]
    number = {value: index for index, value in enumerate([*range(inputs), *steps])}
    return tuple(renumbered(step, number) for step in steps.values())


def _substitute(union: Union, value: int, parts: Union) -> Union:
    kept = [term for term in union if term.source != value]
    uses = [term for term in union if term.source == value]
    return distinct(kept + [part.through(use) for use in uses for part in parts])
