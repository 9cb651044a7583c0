"""Builds the few decompositions that may suit a footprint, and keeps the cheapest."""

from collections.abc import Iterator
from contextlib import suppress
from math import prod
from typing import NamedTuple

import numpy as np

from morphchain.decomposition.bitsets import rebuild
from morphchain.decomposition.chords import by_chords, count_chords
from morphchain.decomposition.cover import TooIntricateError
from morphchain.decomposition.factors import core_and_lines, separate_axes
from morphchain.decomposition.pairs import share_pairs
from morphchain.decomposition.recipe import Mask, Recipe, trimmed
from morphchain.decomposition.slices import by_slices

# Past this many cells a plane, a cover takes longer to find than it saves.
_LARGEST_COVERED_PLANE = 1 << 20
# A core is worth splitting off only where it fills the gaps between a few directions.
_LARGEST_CORE = 64


class Candidate(NamedTuple):
    method: str
    recipe: Recipe


def decompose(mask: Mask) -> Candidate:
    """The cheapest exact recipe found, with offsets that are indices into `mask`."""
    shape, corner = trimmed(mask)
    axes = [axis for axis, size in enumerate(shape.shape) if size > 1]
    if not axes:
        return Candidate("single point", Recipe.chain([[corner]]))

    methods, recipes = [], []
    for group, factor in separate_axes(shape.squeeze()):
        method, recipe = _cheapest(factor)
        methods.append(method)
        recipes.append(recipe.embedded([axes[axis] for axis in group], mask.ndim))
    recipe = Recipe.then(*recipes)
    if not _builds(recipe, shape):
        raise RuntimeError(f"morphchain has a bug: its plan by {methods} is not the footprint")
    method = methods[0] if len(methods) == 1 else "separable: " + ", ".join(methods)
    return Candidate(method, recipe.shifted(corner))


def _builds(recipe: Recipe, mask: Mask) -> bool:
    built, corner = rebuild(recipe)
    return not any(corner) and np.array_equal(built, mask)


def _cheapest(mask: Mask) -> Candidate:
    def comparisons(candidate: Candidate) -> int:
        return candidate.recipe.comparisons

    candidates = list(_from_hulls(mask))
    chords, axis = min((count_chords(mask, axis), axis) for axis in range(mask.ndim))
    # Shared pairs seldom save more than half of the chords.
    if all(chords < 2 * comparisons(candidate) for candidate in candidates):
        candidates.append(Candidate("chords", share_pairs(by_chords(mask, axis))))
    return min(candidates, key=comparisons)


def _from_hulls(mask: Mask) -> Iterator[Candidate]:
    if mask.ndim == 1 or prod(mask.shape[-2:]) > _LARGEST_COVERED_PLANE:
        return
    with suppress(TooIntricateError):
        method = "hull chain and cover" if mask.ndim == 2 else "shared slices"
        yield Candidate(method, share_pairs(by_slices(mask)))
    if mask.ndim == 2:
        core, vectors = core_and_lines(mask)
        if vectors and 0 < np.count_nonzero(core) <= _LARGEST_CORE:
            lines = Recipe.chain([(0, 0), vector] for vector in vectors)
            if _builds(by_chords(core, 0).then(lines), mask):
                yield Candidate("core and lines", decompose(core).recipe.then(lines))
