"""What an operator is made of. Formulas hash by identity, which makes them quick keys."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from math import comb
from operator import add
from typing import Literal

from morphchain.diagrams.diagram import Diagram
from morphchain.geometry.recipe import Mask, Offset, points

ORIGIN: Offset = ()  # in any number of dimensions


def moved(a: Offset, b: Offset) -> Offset:
    total = tuple(map(add, a, b)) if a and b else a or b
    return total if any(total) else ORIGIN


@dataclass(frozen=True, eq=False)
class AtLeast:
    """True where `count` or more cells are: all for an erosion, and one for a dilation."""

    mask: Mask
    corner: Offset
    count: int

    @cached_property
    def size(self) -> int:
        return int(self.mask.sum())

    @cached_property
    def offsets(self) -> list[Offset]:
        return [moved(point, self.corner) for point in points(self.mask)]

    @property
    def is_extreme(self) -> bool:
        return self.count in (1, self.size)


@dataclass(frozen=True, eq=False)
class Table:
    diagram: Diagram  # whose variables are offsets


@dataclass(frozen=True, eq=False)
class Not:
    part: "Formula"


@dataclass(frozen=True, eq=False)
class Parallel:
    symbol: Literal["&", "|", "^"]
    parts: tuple["Formula", ...]


@dataclass(frozen=True, eq=False)
class Stages:
    """Each part works on the result of the one before. With none, this is the identity."""

    parts: tuple["Formula", ...]


Formula = AtLeast | Table | Not | Parallel | Stages
IDENTITY = Stages(())


def parallel(symbol: Literal["&", "|", "^"], parts: Iterable[Formula]) -> Formula:
    flat = _spliced(parts, lambda part: isinstance(part, Parallel) and part.symbol == symbol)
    return flat[0] if len(flat) == 1 else Parallel(symbol, flat)


def stages(parts: Iterable[Formula]) -> Formula:
    flat = _spliced(parts, lambda part: isinstance(part, Stages))
    return flat[0] if len(flat) == 1 else Stages(flat) if flat else IDENTITY


def _spliced(parts: Iterable[Formula], opens: Callable[[Formula], bool]) -> tuple[Formula, ...]:
    flat: list[Formula] = []
    for part in parts:
        flat += part.parts if isinstance(part, Parallel | Stages) and opens(part) else [part]
    return tuple(flat)


def conventional_cost(formula: Formula, cost_of_table: Callable[[Table], int]) -> int:
    """Operations a pixel on a machine of erosions, complements and intersections (table 2)."""

    def cost(formula: Formula) -> int:
        match formula:
            case AtLeast(count=count, size=size):  # a union of erosions, section 5.2
                return comb(size, count) * count - 1
            case Table():
                return cost_of_table(formula)
            case Not(Parallel("&", (_, Not())) as part):  # by De Morgan's law, table 3
                return cost(part)
            case Not(part):
                return cost(part) + 1
            case Parallel(_, parts):
                return sum(map(cost, parts)) + len(parts) - 1
            case Stages(parts):
                return sum(map(cost, parts))

    return cost(formula)
