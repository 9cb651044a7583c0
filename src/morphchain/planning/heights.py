"""Plans for non-flat structuring elements.

Floats round at each addition, so a plan for them adds one height on the way from any pixel to the
result, as the definition does. Integers are exact, and may add many.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from morphchain.decomposition.gray_chain import rebuild_heights
from morphchain.decomposition.gray_search import MOST_CELLS, closed_form, solve
from morphchain.decomposition.tree_search import Clock
from morphchain.geometry.recipe import Heights, Recipe, Term, Union
from morphchain.geometry.separation import separate_heights
from morphchain.geometry.sums import sum_of
from morphchain.planning.cover import ShapeTable, TooIntricateError
from morphchain.planning.planner import Candidate, anchored, decompose, search_seconds
from morphchain.planning.slices import gathered

# Covering a level takes about this long, and planning may always take this long.
_SECONDS_A_LEVEL = 0.003
_UNNOTICED_SECONDS = 0.15


def decompose_heights(
    heights: Heights, integer: bool, factors: Sequence[Union] = (), comparison_seconds: float = 0
) -> Candidate:
    """The cheapest exact recipe found for heights with no empty rim, with offsets as indices."""
    given = (
        [Candidate("the given chain", anchored(sum_of(factors, heights.ndim)))] if factors else []
    )
    if given and not integer:
        return given[0]
    domain = np.isfinite(heights)
    if (heights[domain] == heights.max()).all():
        method, recipe = decompose(domain, comparison_seconds=comparison_seconds)
        return Candidate(method, recipe.shifted((0,) * heights.ndim, float(heights.max())))

    candidates = [Candidate("equal rows", _by_rows(heights)), *given]
    direct = candidates[0].recipe.comparisons
    candidates += _by_levels(heights, direct, max(direct * comparison_seconds, _UNNOTICED_SECONDS))
    if integer:
        candidates += _by_chains(
            heights, min(c.recipe.comparisons for c in candidates), comparison_seconds
        )
    best = min(candidates, key=lambda candidate: candidate.recipe.comparisons)
    built, corner = rebuild_heights(best.recipe)
    if any(corner) or not np.array_equal(built, heights):
        raise RuntimeError(f"morphchain has a bug: its plan by {best.method} is not the structure")
    return best


def _by_rows(heights: Heights) -> Recipe:
    """Point by point, but rows with the same heights, such as mirror images, are joined first."""
    alike = defaultdict(list)
    for place in np.ndindex(heights.shape[:-1]):
        if np.isfinite(heights[place]).any():
            alike[heights[place].tobytes()].append(place)
    rows = [[Term(0, (*place, 0)) for place in places] for places in alike.values()]
    level = (0,) * (heights.ndim - 1)
    cells = [
        Term(index, (*level, x), height)
        for index, places in enumerate(alike.values(), 1)
        for x, height in enumerate(heights[places[0]].tolist())
        if height > -np.inf
    ]
    return Recipe.of([*rows, cells])


def _by_levels(heights: Heights, to_beat: int, seconds: float) -> Iterator[Candidate]:
    """Each level's flat shape, raised: the shapes nest, so they share most of their parts."""
    planes = np.atleast_2d(heights)
    levels = [
        (place, level)
        for place in np.ndindex(planes.shape[:-2])
        for level in np.unique(planes[place]).tolist()
        if level > -np.inf
    ]
    distinct_shapes = len({int(np.count_nonzero(planes[p] >= level)) for p, level in levels[:2000]})
    effort = distinct_shapes * _SECONDS_A_LEVEL * (1 + planes.shape[-1] * planes.shape[-2] / 10_000)
    if len(levels) * 3 > to_beat or effort > seconds:
        return
    with suppress(TooIntricateError):
        table = ShapeTable(planes.shape[-2:])
        terms = []
        for place, level in sorted(levels, key=lambda pair: -pair[1]):
            source, offset, _ = table.build(planes[place] >= level)
            terms.append(Term(source, place + offset, level))
        recipe = gathered(table, terms)
        yield Candidate("level sets", recipe if heights.ndim > 1 else recipe.embedded([-1, 0], 1))


def _by_chains(heights: Heights, to_beat: int, comparison_seconds: float) -> Iterator[Candidate]:
    axes = [axis for axis, size in enumerate(heights.shape) if size > 1]
    if len(axes) > 1 and (profiles := separate_heights(heights, 0)):
        recipes = [
            decompose_heights(profile, True, comparison_seconds=comparison_seconds).recipe
            for profile in profiles
        ]
        yield Candidate("separable sum", Recipe.then(*recipes))
    elif len(axes) <= 2 and heights.size <= MOST_CELLS:
        plane = np.atleast_2d(heights.squeeze())
        factors = closed_form(plane, 0)
        if factors is None and (
            seconds := search_seconds(to_beat, np.isfinite(plane), comparison_seconds)
        ):
            factors = solve(plane, 2, 0, Clock(seconds)).factors
        if factors:
            recipe = anchored(sum_of(factors, 2)).embedded([-1, *axes][-2:], heights.ndim)
            rise = heights.max() - rebuild_heights(recipe)[0].max()
            yield Candidate("gray chain", recipe.shifted((0,) * heights.ndim, float(rise)))
