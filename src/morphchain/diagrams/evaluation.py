"""Evaluates a formula in any Boolean algebra: diagrams, bases, or partial knowledge."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, lru_cache, reduce
from typing import Generic, Protocol, TypeVar

from morphchain.diagrams.diagram import MOST_VARIABLES, LimitError, Store
from morphchain.diagrams.formula import (
    ORIGIN,
    AtLeast,
    Formula,
    Not,
    Parallel,
    Stages,
    Table,
    moved,
)
from morphchain.geometry.recipe import Offset

Truth = TypeVar("Truth")
Neighbourhood = Callable[[Offset], Truth]  # the value at each offset from the pixel in question


class Algebra(Protocol[Truth]):
    false: Truth
    true: Truth

    def ite(self, f: Truth, g: Truth, h: Truth, /) -> Truth: ...


class Evaluation(Generic[Truth]):
    """All other operations in terms of if-then-else (table 1)."""

    def __init__(
        self, algebra: Algebra[Truth], given: Mapping[Formula, Truth] | None = None
    ) -> None:
        self.algebra = algebra
        self._given = given or {}  # parts whose value at the origin is known

    def apply(self, formula: Formula, image: Neighbourhood[Truth]) -> Neighbourhood[Truth]:
        if formula in self._given:
            return lambda _: self._given[formula]
        match formula:
            case AtLeast():
                return cache(
                    lambda at: self.at_least(
                        formula.count, [image(moved(at, p)) for p in formula.offsets]
                    )
                )
            case Table():
                return cache(lambda at: self.look_up(formula, image, at))
            case Not(part):
                inner = self.apply(part, image)
                return lambda at: self.complement(inner(at))
            case Parallel(symbol, parts):
                images = [self.apply(part, image) for part in parts]
                return cache(lambda at: self.join(symbol, [part(at) for part in images]))
            case Stages(parts):
                return reduce(lambda result, part: self.apply(part, result), parts, image)

    def complement(self, f: Truth) -> Truth:
        return self.algebra.ite(f, self.algebra.false, self.algebra.true)

    def join(self, symbol: str, values: Sequence[Truth]) -> Truth:
        result, *others = self._deepest_first(values)
        for value in others:
            high = self.complement(result) if symbol == "^" else self.algebra.true
            high, low = (result, self.algebra.false) if symbol == "&" else (high, result)
            result = self.algebra.ite(value, high, low)
        return result

    def at_least(self, count: int, values: Sequence[Truth]) -> Truth:
        if count in (1, len(values)):
            return self.join("|" if count == 1 else "&", values)
        # reached[k]: at least k of the values so far. Only counts that can still matter move.
        reached = [self.algebra.true] + [self.algebra.false] * count
        for seen, value in enumerate(self._deepest_first(values), 1):
            for k in range(min(seen, count), max(count - len(values) + seen - 1, 0), -1):
                reached[k] = self.algebra.ite(value, reached[k - 1], reached[k])
        return reached[count]

    def look_up(self, table: Table, image: Neighbourhood[Truth], at: Offset) -> Truth:
        tests = [image(moved(at, offset)) for offset in table.diagram.variables]
        values = [self.algebra.false, self.algebra.true]
        for variable, low, high in table.diagram.nodes:
            values.append(self.algebra.ite(tests[variable], values[high], values[low]))
        return values[table.diagram.root]

    def _deepest_first(self, values: Iterable[Truth]) -> list[Truth]:
        """A diagram grows cheaply at its top."""
        depth = self.algebra.depth if isinstance(self.algebra, Store) else lambda _: 0
        return sorted(values, key=depth, reverse=True)


class _Knowledge:
    """True, False, or None for either."""

    false: bool | None = False
    true: bool | None = True

    def ite(self, f: bool | None, g: bool | None, h: bool | None) -> bool | None:
        return (g if g == h else None) if f is None else g if f else h


@lru_cache(maxsize=256)
def keeps(formula: Formula, value: bool) -> bool:
    """Whether a pixel of this value surely keeps it, whatever its neighbours, at every stage."""
    match formula:
        case AtLeast(count=count, size=size):
            inside = all(
                0 <= -at < n for at, n in zip(formula.corner, formula.mask.shape, strict=True)
            )
            centred = inside and formula.mask[tuple(-at for at in formula.corner)]
            return bool(centred) and count == (1 if value else size)
        case Stages(parts):
            return all(keeps(part, value) for part in parts)
        case Parallel(symbol, parts) if symbol != "^":
            decisive = any if (symbol == "|") == value else all
            return decisive(keeps(part, value) for part in parts)
        case Table():
            known = Evaluation(_Knowledge()).look_up(
                formula, lambda at: None if at else value, ORIGIN
            )
            return known == value
    return False


def reached(formula: Formula, most: int = MOST_VARIABLES) -> frozenset[Offset]:
    """The offsets that a formula mentions, of which some may not matter."""

    def checked(size: int) -> None:
        if size > most:
            raise LimitError(f"the window has more than the {most:,} cells that a diagram may test")

    offsets: frozenset[Offset] = frozenset([ORIGIN])
    match formula:
        case AtLeast():
            checked(formula.size)
            offsets = frozenset(formula.offsets)
        case Table(diagram):
            offsets = frozenset(diagram.variables)
        case Not(part):
            offsets = reached(part, most)
        case Parallel(_, parts):
            offsets = frozenset().union(*(reached(part, most) for part in parts))
        case Stages(parts):
            for part in parts:
                offsets = frozenset(moved(a, b) for b in reached(part, most) for a in offsets)
                checked(len(offsets))
    checked(len(offsets))
    return offsets
