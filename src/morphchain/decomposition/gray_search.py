"""The fewest k-point factors of a gray shape (Camps, Kanungo and Haralick, 1992)."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, combinations, product
from typing import Any, NamedTuple

import numpy as np

from morphchain.checks import height_array, not_negative, whole_number
from morphchain.decomposition.gray_chain import GrayChain, rebuild_heights
from morphchain.decomposition.tree_search import (
    Clock,
    Counts,
    OutOfTimeError,
    SearchNode,
    SearchResult,
    TreeSearch,
    most_copies,
    verdict,
)
from morphchain.geometry.centring import from_centre
from morphchain.geometry.envelopes import agree, doubling_chain, envelope_edges, tolerance
from morphchain.geometry.recipe import (
    Heights,
    Offset,
    Recipe,
    Term,
    Union,
    distinct,
    trimmed_heights,
)
from morphchain.geometry.recipe import points as indices
from morphchain.geometry.separation import separate_heights
from morphchain.geometry.sums import magnified, sum_of

# These bound the memory of a search. Past the last two it goes on, but proves nothing.
MOST_CELLS = 1 << 18
_MOST_CANDIDATES = 3000
_MOST_LEVELS = 256
_ORIGIN = Term(0, (0, 0))


class GrayOutcome(NamedTuple):
    factors: list[Union] | None
    proved: bool


class GrayResidue(NamedTuple):
    """For a partial sum k: the shape eroded by k, which the paper calls t, and the factors of k."""

    heights: Heights
    taken: tuple[Union, ...]


class GrayShape:
    """The 2-D heights to decompose. Each factor's first point is its origin, at height 0."""

    def __init__(self, heights: Heights, within: float, clock: Clock) -> None:
        self.heights, self.within, self.clock = heights, within, clock
        self.envelope = list(envelope_edges(heights, within))
        self.budget = np.array([len(edge.rises) for edge in self.envelope])
        self.points = int(np.isfinite(heights).sum())

    def lower_bound(self, points: int) -> int:
        """A factor multiplies the points by k at most, and has at most 2(k - 1) edges."""
        by_points = math.ceil(math.log(self.points, points) - 1e-9)
        return max(by_points, -(-len(self.envelope) // (2 * points - 2)))

    def take(self, residue: GrayResidue, factor: Union) -> GrayResidue | None:
        """The forward check of section 4.1: s = ((t ⊖ j) ⊕ j) ⊕ k."""
        eroded = np.min([_moved(residue.heights, magnified(t, -1)) for t in factor], axis=0)
        opened = _dilated(eroded, factor)
        if not agree(opened, residue.heights, self.within):
            for earlier in residue.taken:
                self.clock.left()
                opened = _dilated(opened, earlier)
            if not agree(opened, self.heights, self.within):
                return None
        return GrayResidue(eroded, (*residue.taken, factor))

    def edges(self, factor: Union) -> Counts | None:
        """What a factor uses of each edge, or None if it has one that the shape lacks."""
        used = np.zeros_like(self.budget)
        for own in envelope_edges(rebuild_heights(Recipe((factor,)))[0], self.within):
            alike = (
                index
                for index, edge in enumerate(self.envelope)
                if edge.direction == own.direction and abs(edge.slope - own.slope) <= self.within
            )
            if (index := next(alike, None)) is None:
                return None
            used[index] += len(own.rises)
        return used

    def pairs(self) -> Iterator[Union]:
        """All two-point factors that can occur, longest first: each lies along an edge."""
        for edge in self.envelope:
            if edge.direction > (0, 0):
                steps = np.flatnonzero(np.isfinite(edge.rises))[::-1] + 1
                yield from map(edge.factor, steps.tolist())

    def options(self) -> tuple[list[list[Term]], bool]:
        """For each offset, the points that a factor may have there, and whether that is all.

        Theorem 4.6 bounds a height from below, and the shape's first point from above.
        """
        first, *others = indices(np.isfinite(self.heights))
        options, complete = [], self.within == 0
        for point in others:
            self.clock.left()
            offset: Offset = (point[0] - first[0], point[1] - first[1])
            before = _moved(self.heights, Term(0, offset))
            both = np.isfinite(before) & np.isfinite(self.heights)
            rises = np.unique(self.heights[both] - before[both])
            highest = self.heights[point] - self.heights[first]
            if self.within == 0 and highest - rises[0] < _MOST_LEVELS:
                rises = np.arange(rises[0], highest + 1)
            else:
                rises, complete = rises[rises <= highest][-_MOST_LEVELS:], False
            options.append([Term(0, offset, rise) for rise in rises[::-1].tolist()])
            if sum(map(len, options)) > _MOST_CANDIDATES * 10:
                return options, False
        return options, complete


def _moved(heights: Heights, by: Term) -> Heights:
    moved = np.full_like(heights, -np.inf)
    spans = list(zip(by.offset, heights.shape, strict=True))
    target = tuple(slice(max(step, 0), max(size + step, 0)) for step, size in spans)
    source = tuple(slice(max(-step, 0), max(size - step, 0)) for step, size in spans)
    moved[target] = heights[source] + by.height
    return moved


def _dilated(heights: Heights, factor: Union) -> Heights:
    return np.asarray(np.max([_moved(heights, term) for term in factor], axis=0))


def _search(shape: GrayShape, points: int, known: list[Union] | None) -> GrayOutcome:
    """Tree search for a chain shorter than the known one."""
    root, factors, edges = GrayResidue(shape.heights, ()), [], []
    search: TreeSearch[GrayResidue] | None = None
    complete, finished = True, False
    with suppress(OutOfTimeError):
        candidates = shape.pairs()
        if points > 2:
            options, complete = shape.options()
            sets = chain.from_iterable(combinations(options, n) for n in range(2, points))
            larger = ((_ORIGIN, *terms) for offsets in sets for terms in product(*offsets))
            candidates = chain(candidates, larger)
        for factor in candidates:
            shape.clock.left()
            if shape.take(root, factor) and (used := shape.edges(factor)) is not None:
                factors.append(factor)
                edges.append(used)
                if len(factors) == _MOST_CANDIDATES:
                    complete = False
                    break

        table = np.array(edges, int).reshape(len(edges), len(shape.budget))
        search = TreeSearch(table, lambda residue, i: shape.take(residue, factors[i]), shape.clock)
        search.lower_bound = shape.lower_bound(points)
        search.upper_bound = math.inf if known is None else len(known)
        search.run(SearchNode((), root, shape.budget, most_copies(table, shape.budget)))
        finished = True
    best = list(search.best.residue.taken) if search and search.best else known
    shortest = best is not None and len(best) <= shape.lower_bound(points)
    return GrayOutcome(best, shortest or (finished and complete))


def closed_form(heights: Heights, within: float) -> list[Union] | None:
    """The two-point chain of a 2-D shape that is concave and a sum of lines."""
    factors = doubling_chain(heights, within)
    if factors is None:
        return None
    recipe = sum_of(factors, 2)
    if recipe.box()[0] != heights.shape:
        return None
    built, _ = rebuild_heights(recipe)
    return factors if agree(built - built.max(), heights - heights.max(), within) else None


def solve(heights: Heights, points: int, within: float, clock: Clock) -> GrayOutcome:
    domain = indices(np.isfinite(heights))
    if len(domain) <= points:
        whole = tuple(Term(0, point, float(heights[point])) for point in domain)
        return GrayOutcome([whole] if len(whole) > 1 else [], True)
    if points == 2 and (factors := closed_form(heights, within)):
        return GrayOutcome(factors, True)

    known = []
    if min(heights.shape) > 1 and (profiles := separate_heights(heights, within)):
        halves = [solve(profile, points, within, clock) for profile in profiles]
        found = [half.factors for half in halves if half.factors is not None]
        if len(found) == 2:
            known.append(found[0] + found[1])
        if points == 2:  # then every factor lies along an axis
            impossible = GrayOutcome(None, True) in halves
            return GrayOutcome(next(iter(known), None), impossible or all(h.proved for h in halves))
    if points > 2 and (pairs := solve(heights, 2, within, clock).factors):
        known.append(_grouped(pairs, points))

    shape, best = GrayShape(heights, within, clock), min(known, key=len, default=None)
    if best is not None and len(best) <= shape.lower_bound(points):
        return GrayOutcome(best, True)
    return _search(shape, points, best)


def _grouped(factors: list[Union], points: int) -> list[Union]:
    """The same sum, with neighbours joined while they have no more than `points` points."""
    groups = factors[:1]
    for factor in factors[1:]:
        joined = distinct(a.through(b) for a in groups[-1] for b in factor)
        groups[-1:] = [joined] if len(joined) <= points else [groups[-1], factor]
    return groups


def find_gray_chain(
    heights: Any, *, points: int = 2, time_limit: float = 10.0
) -> SearchResult[GrayChain]:
    """Searches for the fewest factors of at most `points` points whose dilation is `heights`.

    Parameters
    ----------
    heights : 1-D or 2-D array
        With -inf outside the domain. Integers are matched exactly, other numbers to ten digits.
    points : int
        With more than 2, the factors of integer heights are sought among integers, as in the paper.
    time_limit : float
        In seconds.

    Returns
    -------
    SearchResult
        With `.chain`, `.status` and `.reason`. Each factor has its peak at the origin, at height 0.

    Examples
    --------
    >>> found = find_gray_chain([1, 5, 4, 3, 4, 3, 2])
    >>> found.status, len(found.chain)
    ('optimal', 4)
    """
    clock = Clock(not_negative(time_limit, "time_limit"))
    points = whole_number(points, "points", least=2)
    given = height_array(heights, "heights")
    if given.ndim > 2:
        raise ValueError(f"heights must be 1-D or 2-D, not {given.ndim}-D")
    box, corner = trimmed_heights(np.atleast_2d(given))
    if box.size > MOST_CELLS:
        raise ValueError(f"heights is too large to search: the limit is {MOST_CELLS:,} cells")

    within = tolerance(box)
    factors, proved = solve(box, points, within, clock)
    found = None
    if factors is not None:
        peaks = (max(factor, key=lambda term: term.height) for factor in factors)
        factors = [
            tuple(term.through(magnified(peak, -1)) for term in factor)
            for factor, peak in zip(factors, peaks, strict=True)
        ]
        shift = np.subtract(corner, sum_of(factors, 2).box()[1])[-given.ndim :].tolist()
        tables = [{t.offset[-given.ndim :]: t.height for t in factor} for factor in factors]
        found = GrayChain(tables, from_centre(shift, given.shape), box.max(), given.shape)
    return verdict(found, proved, GrayShape(box, within, clock).lower_bound(points))
