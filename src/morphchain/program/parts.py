"""Cuts a Program into parts, each of which an engine runs in one pass."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from operator import add
from typing import NamedTuple

from morphchain.geometry.recipe import Offset, Term
from morphchain.program import costs
from morphchain.program.table import GATHERING, Border, Op, Program, Stencil, renumbered


class Reach(NamedTuple):
    """The lowest and highest offsets, per axis, at which the result depends on a value."""

    low: Offset
    high: Offset


def _around(corners: list[Offset]) -> Reach:
    per_axis = list(zip(*corners, strict=True))
    return Reach(tuple(map(min, per_axis)), tuple(map(max, per_axis)))


class Input(NamedTuple):
    value: int  # its number in the Program: the image, or an earlier part's result
    border: Border | None  # None where the value is computed wherever it is read


@dataclass(frozen=True, eq=False)
class Part:
    """The stencils of one pass, with no EXTEND among them. Sources count the inputs first."""

    result: int
    inputs: tuple[Input, ...]
    stencils: tuple[Stencil, ...]

    @cached_property
    def reaches(self) -> list[Reach]:
        """For each input and stencil."""
        origin = (0,) * len(self.stencils[0].terms[0].offset)
        count = len(self.inputs) + len(self.stencils)
        corners: list[list[Offset]] = [[] for _ in range(count - 1)] + [[origin]]
        reaches = []
        for value in reversed(range(count)):
            stencil = self.stencils[value - len(self.inputs)] if value >= len(self.inputs) else None
            reach = _around(corners[value])
            for step, points in stencil.lines if stencil else ():
                across = [(points - 1) * one for one in step]
                reach = _around([*reach, *(tuple(map(add, corner, across)) for corner in reach)])
            reaches.append(reach)
            for term in stencil.terms if stencil else ():
                corners[term.source] += (tuple(map(add, corner, term.offset)) for corner in reach)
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
        return costs.backlog([stencil.terms for stencil in self.stencils], len(self.inputs))

    @cached_property
    def crossing(self) -> list[float]:
        """For each axis, the share of the terms whose source is read at several places along it."""
        offsets = defaultdict(list)
        for stencil in self.stencils:
            for term in stencil.terms:
                offsets[term.source].append(term.offset)
        counts = [
            [len(on) * (len(set(on)) > 1) for on in zip(*own, strict=True)]
            for own in offsets.values()
        ]
        return [sum(axis) / sum(map(len, offsets.values())) for axis in zip(*counts, strict=True)]

    @cached_property
    def accesses(self) -> int:
        return costs.accesses(self.stencils) + (1 + costs.WRITE) * (len(self.inputs) + 1)


def split(program: Program, fits: Callable[[Part], bool] | None = None) -> list[Part]:
    """Parts in running order, cut at every EXTEND and wherever a part would not `fit`.

    A stencil that does not fit even alone becomes a part of that one stencil.
    """
    stencils = dict(enumerate(program.stencils, 1))
    stored = {0} | {
        stencil.terms[0].source for stencil in program.stencils if stencil.op is Op.EXTEND
    }
    if fits is not None:
        for value, stencil in stencils.items():
            if stencil.op is not Op.EXTEND and not fits(_part(stencils, value, stored)):
                _cut_before(stencils, value, stored, fits)

    parts, waiting = {}, [len(stencils)]
    while waiting:
        if (value := waiting.pop()) and value not in parts:
            parts[value] = _part(stencils, value, stored)
            waiting += (source.value for source in parts[value].inputs)
    return [parts[value] for value in sorted(parts)]


def _cut_before(
    stencils: dict[int, Stencil], value: int, stored: set[int], fits: Callable[[Part], bool]
) -> None:
    def computed_sources(reader: int) -> set[int]:
        sources = {term.source for term in stencils[reader].terms}
        return {source for source in sources if stencils[source].op is not Op.EXTEND}

    # All that follows a change of operation, as in an opening, depends on that one value.
    inner = _inner(stencils, value, stored)
    stored.update(
        source
        for reader in inner
        for source in computed_sources(reader)
        if len({stencils[source].op, stencils[reader].op} & GATHERING) == 2
    )
    for cut in (computed_sources(value), {value}):
        if not fits(_part(stencils, value, stored)):
            stored.update(cut)


def _inner(stencils: dict[int, Stencil], result: int, stored: set[int]) -> list[int]:
    """The stencils that a result needs, back to what is extended or stored."""
    inner, waiting = {result}, [result]
    while waiting:
        sources = {term.source for term in stencils[waiting.pop()].terms} - inner - stored
        sources = {source for source in sources if stencils[source].op is not Op.EXTEND}
        inner |= sources
        waiting += sources
    return sorted(inner)


def _part(stencils: dict[int, Stencil], result: int, stored: set[int]) -> Part:
    inner = _inner(stencils, result, stored)
    outer = sorted({term.source for value in inner for term in stencils[value].terms} - set(inner))
    inputs = (
        Input(
            stencils[value].terms[0].source if stencils[value].border else value,
            stencils[value].border,
        )
        for value in outer
    )
    number = {value: index for index, value in enumerate([*outer, *inner])}
    return Part(
        result, tuple(inputs), tuple(renumbered(stencils[value], number) for value in inner)
    )


def with_an_input_for_each_term(part: Part) -> Part:
    """A part of one stencil, changed to need no halo however far its terms reach."""
    (stencil,) = part.stencils
    terms = tuple(term._replace(source=index) for index, term in enumerate(stencil.terms))
    inputs = tuple(part.inputs[term.source] for term in stencil.terms)
    return Part(part.result, inputs, (stencil._replace(terms=terms),))


def narrowed(program: Program, most_terms: int) -> Program:
    """The same Program with long stencils written as several, each carrying on from the last."""
    origin = (0,) * program.ndim
    stencils: list[Stencil] = []
    number = {0: 0}
    for value, stencil in enumerate(program.stencils, 1):
        terms = renumbered(stencil, number).terms
        while len(terms) > most_terms and not stencil.nodes:
            stencils.append(
                Stencil(Op.MAX if stencil.op is Op.FILL else stencil.op, terms[:most_terms])
            )
            terms = (Term(len(stencils), origin), *terms[most_terms:])
        stencils.append(stencil._replace(terms=terms))
        number[value] = len(stencils)
    return Program(tuple(stencils))
