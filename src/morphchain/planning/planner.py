"""Builds the few decompositions that may suit a footprint, and keeps the cheapest."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import log2, prod
from typing import NamedTuple

import numpy as np

from morphchain.decomposition.bcodes import BCode
from morphchain.decomposition.branch_and_bound import LONGEST_SIDE, find_chain
from morphchain.decomposition.chain import Chain
from morphchain.decomposition.disks import hexadecagon
from morphchain.geometry.bitsets import rebuild
from morphchain.geometry.hull import hull_edges
from morphchain.geometry.pairs import share_pairs
from morphchain.geometry.recipe import Mask, Recipe, Union, trimmed
from morphchain.geometry.separation import separate_axes
from morphchain.geometry.sums import sum_of
from morphchain.planning.chords import by_chords, count_chords
from morphchain.planning.cover import TooIntricateError
from morphchain.planning.slices import by_slices

# Past this many cells a plane, a cover takes longer to find than it saves.
_LARGEST_COVERED_PLANE = 1 << 22
# With its imports, a search needs about the first to get anywhere.
SHORTEST_SEARCH_SECONDS = 1.0
_LONGEST_SEARCH_SECONDS = 3.0


class Candidate(NamedTuple):
    method: str
    recipe: Recipe


def decompose(
    mask: Mask, factors: Sequence[Union] = (), comparison_seconds: float = 0
) -> Candidate:
    """The cheapest exact recipe found, with offsets that are indices into `mask`.

    `factors` are those of a known chain. `comparison_seconds` is what one comparison of every
    pixel costs on the image, and so bounds the time that a search is worth.
    """
    shape, corner = trimmed(mask)
    axes = [axis for axis, size in enumerate(shape.shape) if size > 1]
    if not axes:
        return Candidate("single point", Recipe.chain([[corner]]))

    methods, recipes = [], []
    for group, factor in separate_axes(shape.squeeze()):
        method, recipe = _cheapest(factor, comparison_seconds)
        methods.append(method)
        recipes.append(recipe.embedded([axes[axis] for axis in group], mask.ndim))
    method = methods[0] if len(methods) == 1 else "separable: " + ", ".join(methods)
    given = [Candidate("the given chain", anchored(sum_of(factors, mask.ndim)))] if factors else []
    method, recipe = min([*given, Candidate(method, Recipe.then(*recipes))], key=_comparisons)
    if not _builds(recipe, shape):
        raise RuntimeError(f"morphchain has a bug: its plan by {method} is not the footprint")
    return Candidate(method, recipe.shifted(corner))


def anchored(recipe: Recipe) -> Recipe:
    """The recipe moved so that its bounding box starts at the origin."""
    return recipe.shifted(tuple(-start for start in recipe.box()[1]))


def search_seconds(comparisons: int, mask: Mask, comparison_seconds: float) -> float:
    """How long to search for a plan cheaper than this: no longer than the best one could save."""
    saving = (comparisons - log2(np.count_nonzero(mask))) * comparison_seconds
    return min(saving, _LONGEST_SEARCH_SECONDS) if saving >= SHORTEST_SEARCH_SECONDS else 0


def _comparisons(candidate: Candidate) -> int:
    return candidate.recipe.comparisons


def _builds(recipe: Recipe, mask: Mask) -> bool:
    built, corner = rebuild(recipe)
    return not any(corner) and np.array_equal(built, mask)


def _cheapest(mask: Mask, comparison_seconds: float) -> Candidate:
    candidates = list(_in_closed_form(mask)) if mask.ndim == 2 else []
    if mask.ndim > 1 and prod(mask.shape[-2:]) <= _LARGEST_COVERED_PLANE:
        with suppress(TooIntricateError):
            method = "hull chain and cover" if mask.ndim == 2 else "shared slices"
            candidates.append(Candidate(method, share_pairs(by_slices(mask))))
    chords, axis = min((count_chords(mask, axis), axis) for axis in range(mask.ndim))
    # Shared pairs seldom save more than half of the chords.
    if all(chords < 2 * _comparisons(candidate) for candidate in candidates):
        candidates.append(Candidate("chords", share_pairs(by_chords(mask, axis))))

    best = min(candidates, key=_comparisons)
    seconds = search_seconds(_comparisons(best), mask, comparison_seconds)
    if seconds and mask.ndim == 2 and max(mask.shape) <= LONGEST_SIDE:
        chain = find_chain(mask, time_limit=seconds, first=True).chain
        if chain:
            return min(best, _from_chain("branch and bound", chain), key=_comparisons)
    return best


def _in_closed_form(mask: Mask) -> Iterator[Candidate]:
    longest_step = max(abs(step) for direction in hull_edges(mask) for step in direction)
    if longest_step == 1:
        with suppress(ValueError):  # not restricted convex
            yield _from_chain("B-code", BCode.from_footprint(mask).decompose())
    elif longest_step == 2 and mask.shape[0] == mask.shape[1]:
        chain = hexadecagon(len(mask) // 2)
        if np.array_equal(chain.to_footprint(), mask):
            yield _from_chain("hexadecagon", chain)


def _from_chain(method: str, chain: Chain) -> Candidate:
    return Candidate(method, anchored(chain._recipe()))
