"""Cuts a Program into parts, each of which an engine runs in one pass."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from operator import add
from typing import NamedTuple

from morphchain.decomposition.recipe import Offset, Term
from morphchain.program import costs
from morphchain.program.table import GATHERING, Border, Op, Program, Step, renumbered


class Reach(NamedTuple):
    """The lowest and highest offsets, per axis, at which the result depends on a value."""

    low: Offset
    high: Offset


class Input(NamedTuple):
    value: int  # its number in the Program: the image, or an earlier part's result
    border: Border | None  # None where the value is computed wherever it is read


@dataclass(frozen=True, eq=False)
class Part:
    """Steps with no EXTEND among them. Their sources count the inputs first, then the steps."""

    result: int
    inputs: tuple[Input, ...]
    steps: tuple[Step, ...]

    @cached_property
    def reaches(self) -> list[Reach]:
        """For each input and step."""
        origin = (0,) * len(self.steps[0].terms[0].offset)
        count = len(self.inputs) + len(self.steps)
        corners: list[list[Offset]] = [[] for _ in range(count - 1)] + [[origin]]
        reaches = []
        for value in reversed(range(count)):
            per_axis = list(zip(*corners[value], strict=True))
            reaches.append(Reach(tuple(map(min, per_axis)), tuple(map(max, per_axis))))
            if value >= len(self.inputs):
                for term in self.steps[value - len(self.inputs)].terms:
                    corners[term.source] += (tuple(map(add, c, term.offset)) for c in reaches[-1])
        return reaches[::-1]

    @cached_property
    def halo(self) -> Offset:
        """How much larger than a tile of the result an input's tile may be."""
        spans = (
            [high - low for low, high in zip(*reach, strict=True)]
            for reach in self.reaches[: len(self.inputs)]
        )
        return tuple(map(max, zip(*spans, strict=True)))

    @cached_property
    def backlog(self) -> Offset:
        return costs.backlog([step.terms for step in self.steps], len(self.inputs))

    @cached_property
    def accesses(self) -> int:
        return costs.accesses(self.steps) + (1 + costs.WRITE) * (len(self.inputs) + 1)


def split(program: Program, fits: Callable[[Part], bool] | None = None) -> list[Part]:
    """Parts in running order, cut at every EXTEND and wherever a part would not `fit`.

    A step that does not fit even alone becomes a part of that one step.
    """
    steps = dict(enumerate(program.steps, 1))
    stored = {0} | {step.terms[0].source for step in program.steps if step.op is Op.EXTEND}
    if fits is not None:
        for value, step in steps.items():
            if step.op is not Op.EXTEND and not fits(_part(steps, value, stored)):
                _cut_before(steps, value, stored, fits)

    parts, waiting = {}, [len(steps)]
    while waiting:
        if (value := waiting.pop()) and value not in parts:
            parts[value] = _part(steps, value, stored)
            waiting += (source.value for source in parts[value].inputs)
    return [parts[value] for value in sorted(parts)]


def _cut_before(
    steps: dict[int, Step], value: int, stored: set[int], fits: Callable[[Part], bool]
) -> None:
    def computed_sources(reader: int) -> set[int]:
        sources = {term.source for term in steps[reader].terms}
        return {source for source in sources if steps[source].op is not Op.EXTEND}

    # All that follows a change of operation, as in an opening, depends on that one value.
    inner = _inner(steps, value, stored)
    stored.update(
        source
        for reader in inner
        for source in computed_sources(reader)
        if len({steps[source].op, steps[reader].op} & GATHERING) == 2
    )
    for cut in (computed_sources(value), {value}):
        if not fits(_part(steps, value, stored)):
            stored.update(cut)


def _inner(steps: dict[int, Step], result: int, stored: set[int]) -> list[int]:
    """The steps that a result needs, back to what is extended or stored."""
    inner, waiting = {result}, [result]
    while waiting:
        sources = {term.source for term in steps[waiting.pop()].terms} - inner - stored
        sources = {source for source in sources if steps[source].op is not Op.EXTEND}
        inner |= sources
        waiting += sources
    return sorted(inner)


def _part(steps: dict[int, Step], result: int, stored: set[int]) -> Part:
    inner = _inner(steps, result, stored)
    outer = sorted({term.source for value in inner for term in steps[value].terms} - set(inner))
    inputs = (
        Input(steps[value].terms[0].source if steps[value].border else value, steps[value].border)
        for value in outer
    )
    number = {value: index for index, value in enumerate([*outer, *inner])}
    return Part(result, tuple(inputs), tuple(renumbered(steps[value], number) for value in inner))


def with_an_input_for_each_term(part: Part) -> Part:
    """A part of one step, changed to need no halo however far its terms reach."""
    (step,) = part.steps
    terms = tuple(term._replace(source=index) for index, term in enumerate(step.terms))
    inputs = tuple(part.inputs[term.source] for term in step.terms)
    return Part(part.result, inputs, (step._replace(terms=terms),))


def narrowed(program: Program, most_terms: int) -> Program:
    """The same Program with long steps written as several, each carrying on from the last."""
    origin = (0,) * program.ndim
    steps: list[Step] = []
    number = {0: 0}
    for value, step in enumerate(program.steps, 1):
        terms = renumbered(step, number).terms
        while len(terms) > most_terms and not step.nodes:
            steps.append(Step(Op.MAX if step.op is Op.FILL else step.op, terms[:most_terms]))
            terms = (Term(len(steps), origin), *terms[most_terms:])
        steps.append(step._replace(terms=terms))
        number[value] = len(steps)
    return Program(tuple(steps))
