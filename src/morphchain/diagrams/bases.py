"""The basis of an operator: the maximal intervals of its kernel (sections 2 and 3)."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

from morphchain.diagrams.compiling import diagram_of
from morphchain.diagrams.diagram import MOST_NODES, Diagram, LimitError, Store
from morphchain.diagrams.evaluation import Evaluation, reached
from morphchain.diagrams.formula import ORIGIN, Formula
from morphchain.diagrams.patterns import Pattern
from morphchain.geometry.bitsets import members
from morphchain.geometry.recipe import Mask, Offset

Demands = frozenset[tuple[Offset, bool]]  # an interval, as the pixels that it fixes
Basis = frozenset[Demands]

MOST_INTERVALS = 100_000
_MOST_PAIRS_BY_RULES = 100_000
_MOST_HELD_INTERVALS = 1_000_000


class Interval(NamedTuple):
    """All neighbourhoods that contain `lower` and lie within `upper`. It prints as a pattern."""

    lower: Mask
    upper: Mask

    def __repr__(self) -> str:
        return str(Pattern(self.lower, ~self.upper))


class Rules(Evaluation[Basis]):
    """The paper's rules for the basis of a complement, an intersection and a union.

    Those for erosions and dilations (equations 6 and 7) are these, applied to translates.
    """

    false: Basis = frozenset()
    true: Basis = frozenset([frozenset()])

    def __init__(self) -> None:
        super().__init__(self)
        self._pairs = 0

    def of(self, formula: Formula) -> Basis:
        return self.apply(formula, lambda at: frozenset([frozenset([(at, True)])]))(ORIGIN)

    def intersection(self, a: Basis, b: Basis) -> Basis:
        """Equation 2: the maximal ones among the intersections of their intervals."""
        self._pairs += len(a) * len(b)
        if self._pairs > _MOST_PAIRS_BY_RULES:
            raise LimitError("the rules meet too many pairs of intervals")
        opposed = ((x, {(at, not value) for at, value in x}) for x in a)
        return _maximal({x | y for x, clashes in opposed for y in b if clashes.isdisjoint(y)})

    def complement(self, f: Basis) -> Basis:
        """Equations 4 and 5: outside every interval, each of which is left through one pixel."""
        outsides = (frozenset(frozenset([(at, not value)]) for at, value in x) for x in f)
        return reduce(self.intersection, outsides, self.true)

    def union(self, bases: Iterable[Basis]) -> Basis:
        """Equation 3. Two intervals may join into a larger one, which complementing finds."""
        intervals = frozenset().union(*bases)
        demands = frozenset().union(*intervals)
        if not any((at, not value) in demands for at, value in demands):
            return _maximal(intervals)
        return self.complement(self.complement(intervals))

    def ite(self, f: Basis, g: Basis, h: Basis) -> Basis:
        if self.intersection(g, h) == h:
            return self.union([self.intersection(f, g), h])
        return self.union([self.intersection(f, g), self.intersection(self.complement(f), h)])

    def join(self, symbol: str, values: Sequence[Basis]) -> Basis:
        if symbol == "^":
            return super().join(symbol, values)
        return reduce(self.intersection, values) if symbol == "&" else self.union(values)


def _maximal(intervals: Iterable[Demands]) -> Basis:
    """Those that demand no superset of what another does."""
    kept: list[Demands] = []
    demanded_by: dict[tuple[Offset, bool], int] = defaultdict(int)  # bit sets of the kept ones
    for interval in sorted(intervals, key=len):
        stricter = 0
        for demand, others in demanded_by.items():
            if demand not in interval:
                stricter |= others
        if stricter.bit_count() == len(kept):
            for demand in interval:
                demanded_by[demand] |= 1 << len(kept)
            kept.append(interval)
    return frozenset(kept)


def prime_implicants(diagram: Diagram) -> Basis:
    """The basis read off a diagram: a prime either ignores the top variable, or needs it."""
    store = Store(diagram.variables, 4 * MOST_NODES)
    known: dict[int, frozenset[int]] = {0: frozenset(), 1: frozenset([0])}  # two bits a variable
    held = 0

    def primes(f: int) -> frozenset[int]:
        nonlocal held
        if f not in known:
            level, low, high = store.nodes[f]
            either = primes(store.ite(low, high, 0))
            if_false = {prime | 1 << 2 * level for prime in primes(low) - either}
            known[f] = (
                either | if_false | {prime | 2 << 2 * level for prime in primes(high) - either}
            )
            held += len(known[f])
            if len(known[f]) > MOST_INTERVALS or held > _MOST_HELD_INTERVALS:
                raise LimitError(
                    f"the basis has too many intervals: the limit is {MOST_INTERVALS:,}"
                )
        return known[f]

    demands = [(variable, value) for variable in diagram.variables for value in (False, True)]
    found = primes(store.holding(diagram)[diagram.root])
    return frozenset(frozenset(demands[bit] for bit in members(prime)) for prime in found)


@lru_cache(maxsize=16)
def basis_of(formula: Formula) -> Basis:
    reached(formula)  # fails early for a huge window
    try:
        return Rules().of(formula)
    except (LimitError, RecursionError):
        # The bases on the way can be far larger than the last, which the diagram gives directly.
        return prime_implicants(diagram_of(formula))
