"""Writes a window operator as a Program.

As Madeira et al. (1999) conclude: parallel parts fold into one diagram, sequential parts stay
stages unless one diagram is cheaper, and plain erosions and dilations go to the planner.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from morphchain.diagrams.compiling import diagram_of, in_reading_order
from morphchain.diagrams.diagram import Diagram, LimitError, Store, is_increasing
from morphchain.diagrams.evaluation import Evaluation, keeps, reached
from morphchain.diagrams.formula import (
    IDENTITY,
    ORIGIN,
    AtLeast,
    Formula,
    Not,
    Parallel,
    Stages,
    Table,
)
from morphchain.diagrams.sifting import sifted
from morphchain.geometry.recipe import Offset, Term
from morphchain.planning.element import Element, laid_along, plan
from morphchain.program.costs import diagram_accesses
from morphchain.program.lowering import Builder
from morphchain.program.table import Mode, Op

# Beside other parts, a larger erosion or dilation is planned rather than folded.
_LARGEST_FOLDED_EXTREME = 12
# Parallel parts that need more nodes together are computed one by one.
_MOST_FOLDED_NODES = 20_000
# Two stages are worth trying as one up to this window.
_LARGEST_FOLDED_WINDOW = 13


class NotIncreasingError(ValueError):
    def __init__(self) -> None:
        super().__init__(
            "this operator is not increasing, so it has no meaning on a gray image. "
            "Pass a bool image, such as image > 0"
        )


class Note(NamedTuple):
    """What became of one step of the operator, for `explain`."""

    method: str
    cells: int
    size: int  # comparisons of a plan, or nodes of a diagram


class WindowWriter:
    """Axis `i` of the operator lies along `axes[i]` of the Program."""

    def __init__(self, build: Builder, axes: Sequence[int]) -> None:
        self._build, self._axes = build, axes
        self._border, self._binary = build.conditions.erosion_border, build.conditions.binary
        self.notes: list[Note] = []

    def write(self, formula: Formula) -> int:
        return self._stages(formula, self._build.extend(0, self._border))

    def _stages(self, formula: Formula, source: int) -> int:
        parts = formula.parts if isinstance(formula, Stages) and formula.parts else (formula,)
        first, *others = self._folded(parts)
        value, previous = self._stage(first, source), first
        extended = True  # whether `source` was right beyond the border
        for stage in others:
            extended = extended and self._extends(previous)
            if not extended and not _is_pixelwise(stage):
                value, extended = self._build.extend(value, self._border), True
            value, previous = self._stage(stage, value), stage
        return value

    def _extends(self, stage: Formula) -> bool:
        """Whether the stage, run on the extended image, also extends its own result."""
        mode, fill = self._border
        if mode is Mode.CONSTANT:
            return self._binary and keeps(stage, bool(fill))
        if mode in (Mode.REFLECT, Mode.MIRROR) and isinstance(stage, AtLeast):
            return len(self._element(stage).symmetric_axes) == self._build.conditions.ndim
        return mode is Mode.WRAP or _is_pixelwise(stage)

    def _folded(self, stages: Sequence[Formula]) -> Iterator[Formula]:
        """Joins neighbours where that is cheaper, and no border rule is needed between them."""
        current = stages[0]
        for stage in stages[1:]:
            seamless = self._extends(current) or _is_pixelwise(stage)
            joined = _as_one(current, stage) if seamless else None
            if joined is None:
                yield current
            current = stage if joined is None else joined
        yield current

    def _stage(self, formula: Formula, source: int) -> int:
        if isinstance(formula, AtLeast) and formula.is_extreme:
            element = self._element(formula)
            method, recipe = plan(element)
            self.notes.append(Note(method, formula.size, recipe.comparisons))
            return self._build.through(Op.MAX if formula.count == 1 else Op.MIN, element, source)
        if isinstance(formula, AtLeast | Table):
            diagram = diagram_of(formula)
            return self._decide(diagram, [(source, at) for at in diagram.variables])
        return self._parallel(formula, source)

    def _parallel(self, formula: Not | Parallel | Stages, source: int) -> int:
        apart = tuple(filter(_runs_apart, _leaves(formula)))
        try:
            diagram = _fold(formula, apart)
        except LimitError:
            apart = _children(formula)
            diagram = _fold(formula, apart)
        tests = [
            (self._stages(apart[at], source), ORIGIN) if isinstance(at, int) else (source, at)
            for at in diagram.variables
        ]
        return self._decide(diagram, tests)

    def _decide(self, diagram: Diagram, tests: list[tuple[int, Offset]]) -> int:
        if not self._binary and not is_increasing(diagram):
            raise NotIncreasingError
        self.notes.append(Note("diagram", len(tests), len(diagram)))
        terms = [Term(source, self._placed(offset)) for source, offset in tests]
        if diagram.root < 2:  # a constant, as a test whose outcome does not matter
            terms = [Term(self._build.image(), self._placed(ORIGIN))]
        return self._build.select(terms, diagram.nodes or ((0, diagram.root, diagram.root),))

    def _placed(self, offset: Offset) -> Offset:
        steps = dict(zip(self._axes, offset, strict=False))
        return tuple(steps.get(axis, 0) for axis in range(self._build.conditions.ndim))

    def _element(self, formula: AtLeast) -> Element:
        mask = laid_along(formula.mask, self._axes, self._build.conditions.ndim)
        return Element.of(mask, self._placed(formula.corner))


def _is_pixelwise(formula: Formula) -> bool:
    with suppress(LimitError):
        return reached(formula, most=1) <= {ORIGIN}
    return False


def _children(formula: Not | Parallel | Stages) -> tuple[Formula, ...]:
    return (formula.part,) if isinstance(formula, Not) else formula.parts


def _leaves(formula: Formula) -> Iterator[Formula]:
    if isinstance(formula, Not | Parallel):
        for part in _children(formula):
            yield from _leaves(part)
    else:
        yield formula


def _runs_apart(leaf: Formula) -> bool:
    if isinstance(leaf, AtLeast):
        return leaf.is_extreme and leaf.size > _LARGEST_FOLDED_EXTREME
    return isinstance(leaf, Stages) and leaf is not IDENTITY


@lru_cache(maxsize=256)
def _fold(formula: Formula, apart: tuple[Formula, ...]) -> Diagram:
    """One diagram, which tests offsets of the input and, by their index, the parts in `apart`."""
    numbers = {part: index for index, part in enumerate(apart)}

    def offsets(part: Formula) -> frozenset[Offset]:
        if part in numbers:
            return frozenset()
        if isinstance(part, Not | Parallel):
            return frozenset().union(*map(offsets, _children(part)))
        return reached(part)

    store = Store([*numbers.values(), *in_reading_order(offsets(formula))], _MOST_FOLDED_NODES)
    given = {part: store.variable(index) for part, index in numbers.items()}
    root = Evaluation(store, given).apply(formula, store.variable)(ORIGIN)
    return sifted(store.diagram(root))


@lru_cache(maxsize=256)
def _as_one(first: Formula, second: Formula) -> Table | None:
    """Both stages as one diagram, if that is cheaper."""
    both = Stages((first, second))
    if any(
        isinstance(leaf, Stages) and leaf.parts for stage in both.parts for leaf in _leaves(stage)
    ):
        return None  # there are border rules within
    with suppress(LimitError):
        reached(both, _LARGEST_FOLDED_WINDOW)
        whole = diagram_of(both, _MOST_FOLDED_NODES)
        costs = [
            diagram_accesses(len(d.variables), len(d))
            for d in (whole, *map(diagram_of, both.parts))
        ]
        if costs[0] < costs[1] + costs[2]:
            return Table(whole)
    return None
