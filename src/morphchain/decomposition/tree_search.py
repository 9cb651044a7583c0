"""Branch and bound over sums of factors, for flat and for gray shapes.

The sides of a sum are the sums of its factors' sides, so each factor uses up part of a budget of
edges. This is the vector projection of Hashimoto, Barrera and Ferreira (1999), whose propositions
the comments cite. Depth-first order keeps memory in proportion to the chain's length.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import monotonic
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.int64]
Shares = NDArray[np.float64]
Verdict = Literal["optimal", "feasible", "impossible", "unknown"]
Found = TypeVar("Found")
Remainder = TypeVar("Remainder")

_INFEASIBLE = 2  # SciPy's status


@dataclass(frozen=True)
class SearchResult(Generic[Found]):
    """What a search found, and how much of it is proved.

    Attributes
    ----------
    chain : Chain, GrayChain or None
    status : str
        "optimal": no shorter chain exists. "feasible": the search stopped before it knew that.
        "impossible": no chain exists. "unknown": it stopped with neither a chain nor a proof.
    reason : str
        Why, in words.
    """

    chain: Found | None
    status: Verdict
    reason: str


class OutOfTimeError(Exception):
    pass


class Clock:
    def __init__(self, seconds: float) -> None:
        self._deadline = monotonic() + seconds

    def left(self) -> float:
        """The seconds left. Raises if there are none."""
        if (left := self._deadline - monotonic()) <= 0:
            raise OutOfTimeError
        return left


class SearchNode(NamedTuple, Generic[Remainder]):
    path: tuple[int, ...]
    residue: Remainder
    budget: Counts  # the edges that are left
    possible: Counts  # how many times each factor may still be taken
    shares: Shares | None = None  # what is left of the parent's


@dataclass
class TreeSearch(Generic[Remainder]):
    """Finds the fewest factors. Earlier ones are tried first, other things being equal."""

    edges: Counts  # a row for each factor
    # The residue after one more factor, or None if the sum is no invariant of the shape.
    take: Callable[[Remainder, int], Remainder | None]
    clock: Clock
    best: SearchNode[Remainder] | None = None
    upper_bound: float = math.inf
    lower_bound: int = 0

    def __post_init__(self) -> None:
        # Factors with the same edges are one kind, and one variable of the linear program.
        self._kinds, self._kind_of = np.unique(self.edges, axis=0, return_inverse=True)

    def run(self, root: SearchNode[Remainder], first: bool = False) -> None:
        """Returns once `best` is proved the shortest, or as soon as there is one if `first`."""
        stack = [iter([root])]
        while stack and self.upper_bound > self.lower_bound and not (first and self.best):
            if (node := next(stack[-1], None)) is None:
                stack.pop()
            elif node.budget.any():
                stack.append(self._children(node))
            elif len(node.path) < self.upper_bound:  # proposition 25
                self.best, self.upper_bound = node, len(node.path)

    def _children(self, node: SearchNode[Remainder]) -> Iterator[SearchNode[Remainder]]:
        """Some factor must supply the scarcest edge: either the likeliest does, or it is banned."""
        possible = np.minimum(node.possible, most_copies(self.edges, node.budget))
        for factor in np.flatnonzero(possible).tolist():
            self.clock.left()
            if self.take(node.residue, factor) is None:  # proposition 20, as a forward check
                possible[factor] = 0

        while (shares := self._shares(node, possible)) is not None:
            bound = len(node.path) + math.ceil(shares.sum() - 1e-6)
            if not node.path:
                self.lower_bound = int(max(self.lower_bound, min(bound, self.upper_bound)))
            if bound >= self.upper_bound:
                return
            suppliers = (self.edges > 0) & (possible > 0)[:, None]
            scarcest = np.where(node.budget > 0, suppliers.sum(axis=0), np.inf).argmin()
            options = np.flatnonzero(suppliers[:, scarcest])
            factor = int(options[shares[self._kind_of[options]].argmax()])
            residue = self.take(node.residue, factor)
            assert residue is not None
            yield SearchNode(
                (*node.path, factor),
                residue,
                node.budget - self.edges[factor],
                possible - (np.arange(len(possible)) == factor),
                shares - (np.arange(len(shares)) == self._kind_of[factor]),
            )
            possible[factor] = 0

    def _shares(self, node: SearchNode[Remainder], possible: Counts) -> Shares | None:
        """The fewest factors of each kind that meet the budget, if fractions are allowed.

        This strengthens both the pruning of proposition 22 and the bound of proposition 24.
        """
        if (possible @ self.edges < node.budget).any():
            return None
        most = np.bincount(self._kind_of, possible)
        if node.shares is not None and (node.shares >= -1e-9).all() and (node.shares <= most).all():
            return node.shares  # the best of a wider choice is the best of this one
        from scipy import optimize  # slow to import, and most shapes are settled before this

        alive = np.flatnonzero(most)
        solution = optimize.milp(
            np.ones(len(alive)),
            constraints=optimize.LinearConstraint(self._kinds[alive].T, node.budget, node.budget),
            bounds=optimize.Bounds(0, most[alive]),
            options={"time_limit": self.clock.left()},
        )
        if solution.status == _INFEASIBLE:
            return None
        if not solution.success:
            raise OutOfTimeError
        shares = np.zeros(len(most))
        shares[alive] = solution.x
        return shares


def most_copies(edges: Counts, budget: Counts) -> Counts:
    """How often each factor fits the budget (proposition 19)."""
    fits = np.where(edges > 0, budget // np.maximum(edges, 1), budget.sum())
    return np.asarray(fits.min(axis=1, initial=budget.sum()))


def verdict(chain: Found | None, finished: bool, lower_bound: int) -> SearchResult[Found]:
    if not finished:
        reason = (
            f"the search stopped short of a proof; a chain needs at least {lower_bound} factors"
        )
        return SearchResult(chain, "unknown" if chain is None else "feasible", reason)
    if chain is None:
        return SearchResult(
            None, "impossible", "every sum of factors that fits it has been ruled out"
        )
    return SearchResult(chain, "optimal", "every shorter sum of factors has been ruled out")
