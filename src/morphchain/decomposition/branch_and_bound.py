"""The shortest 3×3 chain of any shape (Hashimoto, Barrera and Ferreira, 1999)."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from morphchain.checks import not_negative, plane_mask
from morphchain.decomposition.chain import Chain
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
from morphchain.geometry.bitsets import Grid
from morphchain.geometry.centring import from_centre
from morphchain.geometry.hull import hull_edges
from morphchain.geometry.recipe import Mask, Offset, points, trimmed
from morphchain.geometry.sums import scales

# All that a side of a 3×3 factor's true hull can step along. The paper uses the first eight.
DIRECTIONS = [
    *((dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx),
    *((dy, dx) for dy in (-2, -1, 1, 2) for dx in (-2, -1, 1, 2) if abs(dy) != abs(dx)),
]
LONGEST_SIDE = 1025


def projection(edges: dict[Offset, int]) -> Counts:
    return np.array([edges.get(direction, 0) for direction in DIRECTIONS])


@cache
def elementary_factors() -> tuple[list[list[Offset]], Counts]:
    """The 399 subsets of the square up to translation, largest first, and their projections."""
    masks = (np.array([bits >> n & 1 for n in range(9)], bool).reshape(3, 3) for bits in range(512))
    classes = [mask for mask in masks if mask[0].any() and mask[:, 0].any() and mask.sum() > 1]
    classes.sort(key=lambda mask: (-sum(trimmed(mask)[0].shape), -mask.sum()))
    return list(map(points, classes)), np.array([projection(hull_edges(mask)) for mask in classes])


class Residue(NamedTuple):
    """For a partial sum Y: the shape eroded by Y, and the shifts of the factors of Y."""

    places: int
    taken: tuple[list[int], ...]


class Shape:
    """The shape to decompose, as a bit set."""

    def __init__(self, mask: Mask) -> None:
        self._grid = Grid((mask.shape[0], mask.shape[1] + 2))
        self._bits = self._grid.bits(mask)
        self._shifts = [list(map(self._grid.shift, factor)) for factor in elementary_factors()[0]]
        self.whole = Residue(self._bits, ())

    def take(self, residue: Residue, factor: int, times: int = 1) -> Residue | None:
        shifts = self._shifts[factor]
        added = [[shift * scale for shift in shifts] for scale in scales(times, len(shifts))]
        places = residue.places
        for shifts in added:
            places = _eroded(places, shifts)
        opened = places
        for shifts in added:
            opened = _dilated(opened, shifts)
        if opened != residue.places:
            # The places that were lost may have been redundant.
            for shifts in residue.taken:
                opened = _dilated(opened, shifts)
            if opened != self._bits:
                return None
        return Residue(places, (*residue.taken, *added))

    def multiplicity(self, factor: int, at_most: int) -> int:
        """The most copies of a factor whose sum is an invariant of the shape."""
        low, high, trial = 0, at_most, min(1, at_most)
        while low < high:
            if self.take(self.whole, factor, trial):
                low, trial = trial, high if trial == 1 else (trial + high + 1) // 2
            else:
                high, trial = trial - 1, (low + trial) // 2
        return low


def _eroded(bits: int, shifts: list[int]) -> int:
    result = bits >> shifts[0]
    for shift in shifts[1:]:
        result &= bits >> shift
    return result


def _dilated(bits: int, shifts: list[int]) -> int:
    result = bits << shifts[0]
    for shift in shifts[1:]:
        result |= bits << shift
    return result


def invariant_sequence(shape: Shape, budget: Counts, clock: Clock) -> Counts:
    """How often each elementary factor can occur in a chain (propositions 4 and 19)."""
    multiplicities = []
    for factor, at_most in enumerate(most_copies(elementary_factors()[1], budget).tolist()):
        clock.left()
        multiplicities.append(shape.multiplicity(factor, at_most))
    return np.array(multiplicities)


def lower_bound(mask: Mask) -> int:
    """Proposition 24: a factor adds at most 2 to the height and to the width."""
    return int(max(mask.shape)) // 2


def find_chain(
    footprint: Any, *, time_limit: float = 10.0, first: bool = False
) -> SearchResult[Chain]:
    """Searches for the fewest 3×3 factors whose Minkowski sum is exactly the footprint.

    Parameters
    ----------
    footprint : 2-D array
        Any shape of up to 1025 cells a side, also with holes or in pieces.
    time_limit : float
        In seconds.
    first : bool
        Stop at the first chain, however long.

    Returns
    -------
    SearchResult
        With `.chain`, `.status` and `.reason`.

    Examples
    --------
    >>> found = find_chain(np.ones((5, 5)))
    >>> found.status, len(found.chain)
    ('optimal', 2)
    """
    clock = Clock(not_negative(time_limit, "time_limit"))
    frame = plane_mask(footprint)
    mask, corner = trimmed(frame)
    edges = hull_edges(mask)
    if foreign := [direction for direction in edges if direction not in DIRECTIONS]:
        reason = f"a side of its hull steps along {foreign[0]}, as that of no 3x3 factor does"
        return SearchResult(None, "impossible", reason)
    if max(mask.shape) > LONGEST_SIDE:
        raise ValueError(f"footprint is too large to search: the limit is {LONGEST_SIDE} a side")

    factors, factor_edges = elementary_factors()
    shape, budget = Shape(mask), projection(edges)
    search = TreeSearch(factor_edges, shape.take, clock, lower_bound=lower_bound(mask))
    finished = True
    try:
        multiplicities = invariant_sequence(shape, budget, clock)
        if (short := multiplicities @ factor_edges < budget).any():  # proposition 18
            side = DIRECTIONS[short.argmax()]
            reason = f"the factors that it is invariant under cannot make up its side along {side}"
            return SearchResult(None, "impossible", reason)
        search.run(SearchNode((), shape.whole, budget, multiplicities), first)
    except OutOfTimeError:
        finished = False

    chain = None
    if search.best:
        chosen = [factors[factor] for factor in sorted(search.best.path)]
        chain = Chain._at(chosen, from_centre(corner, frame.shape), frame.shape)
    if chain and first:
        return SearchResult(chain, "feasible", "the search stopped at its first chain")
    return verdict(chain, finished, search.lower_bound)
