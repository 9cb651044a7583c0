"""When the CPU computes each value of a part, and how long its ring must be.

In each round every value advances by one segment of the strip's line, written to a ring just long
enough for its oldest reader. Halo pixels are computed like any other, and dropped.
"""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.program.fusion import gathers_flatly
from morphchain.program.line import InputHalos, along_line, padded_shape, pitches, round_up
from morphchain.program.parts import Part
from morphchain.program.table import Op, Stencil, record

# `padded` is the strip with its halo, and `pitch` the distance along the line between neighbours.
# A kernel notes in `corner` where its strip starts.
AXIS = record("extent", "strip", "strips", "padded", "pitch", "corner")
_SPANS_A_BATCH = 4


class Granularity(NamedTuple):
    """The engine's units, in pixels."""

    segment: int
    lead: int  # values start on a multiple of this
    row: int  # and rows, halo included, are a multiple of this long
    vector: int  # what the engine can carry in registers from one stencil to the next
    batch: int  # the most that a value gathers before it is passed along its lines


class Read(NamedTuple):
    """A term on the line."""

    source: int
    delay: int  # how far before the source's newest segment it starts
    height: float


class Pass(NamedTuple):
    """A periodic line on the strip's line."""

    step: int
    points: int
    due: int  # it goes on once so many pixels wait for it, so it lags by fewer


class Value(NamedTuple):
    """An input or a stencil on the line. Round `p` makes the result's segment at position `p`."""

    op: Op  # EXTEND for an input
    reads: list[Read]
    length: int  # of its ring, in which the segment of round `p` starts at `p % length`
    lead: int  # that segment starts at `p + lead` on the line
    first: int  # the value is needed from here
    last: int  # to this far past the result's end
    begin: int  # the first round that computes any of that
    nodes: tuple[tuple[int, int, int], ...]
    # The next stencil takes its newest term from registers, and both run vector by vector. The
    # ring is then a delay line, which is written where it has just been read.
    carried: bool
    passes: list[Pass]

    @property
    def lag(self) -> int:
        """How long before its first reader the value is made, for the passes to finish it."""
        return sum(one.due for one in self.passes)

    @property
    def has_heights(self) -> bool:
        return any(read.height for read in self.reads)


class Schedule(NamedTuple):
    axes: NDArray[Any]
    values: list[Value]
    segment: int
    strips: int


def _carried_term(
    stencils: Sequence[Stencil], index: int, pitch: Sequence[int], vector: int
) -> int | None:
    """Where the next stencil's newest term of this value lies, if its others are a vector older."""
    pair = stencils[index : index + 2]
    if (
        not vector
        or len(pair) < 2
        or pair[0].lines
        or pair[0].op is not pair[1].op
        or not all(map(gathers_flatly, pair))
    ):
        return None
    places = sorted(
        along_line(term.offset, pitch) for term in pair[1].terms if term.source == index
    )
    return places[-1] if len(places) > 1 and places[-1] - places[-2] >= vector else None


def carriable(part: Part, pitch: Sequence[int], vector: int) -> frozenset[int]:
    """The values that an engine would do better to carry than to inline."""
    stencils = [Stencil(Op.EXTEND, ())] * len(part.inputs) + list(part.stencils)
    terms = (_carried_term(stencils, i, pitch, vector) for i in range(len(stencils)))
    return frozenset(index for index, term in enumerate(terms) if term is not None)


def passes_of(stencil: Stencil, pitch: Sequence[int], most: int) -> list[Pass]:
    """The first waits for a batch, since a pass starts by reading the last line's length again."""
    lines = [(along_line(step, pitch), points) for step, points in stencil.lines]
    batch = min(_SPANS_A_BATCH * max((step * (n - 1) for step, n in lines), default=0), most)
    return [Pass(step, n, step * n + batch * (i == 0)) for i, (step, n) in enumerate(lines)]


def schedule(
    part: Part, shape: Sequence[int], strip: Sequence[int], around: InputHalos, units: Granularity
) -> Schedule:
    """Makes each value as late as its readers allow, which keeps its ring short."""
    padded = padded_shape(strip, around.halo, units.row)
    pitch = pitches(padded)

    stencils = [Stencil(Op.EXTEND, ())] * len(part.inputs) + list(part.stencils)
    passes = [passes_of(stencil, pitch, units.batch) for stencil in stencils]
    leads = [0] * len(stencils)
    wanted: list[list[int]] = [[] for _ in stencils[1:]] + [[0]]
    carried = [False] * len(stencils)
    for index in reversed(range(len(stencils))):
        newest = _carried_term(stencils, index, pitch, units.vector)
        carried[index] = newest is not None and leads[index + 1] + newest == max(wanted[index])
        lag = sum(one.due for one in passes[index])
        leads[index] = round_up(max(wanted[index]) + lag, 1 if carried[index] else units.lead)
        for term in stencils[index].terms:
            wanted[term.source].append(leads[index] + along_line(term.offset, pitch))

    values: list[Value] = []
    for index, (stencil, lead, reach) in enumerate(zip(stencils, leads, part.reaches, strict=True)):
        reads = [
            Read(t.source, leads[t.source] - lead - along_line(t.offset, pitch), t.height)
            for t in stencil.terms
        ]
        held = lead - min(wanted[index])
        length = round_up(units.segment + held, units.vector if carried[index] else units.segment)
        in_next = sum(t.source == index for t in stencils[index + 1].terms) if carried[index] else 0
        if carried[index] and in_next == len(wanted[index]):  # nothing else reads it
            length = round_up(held, units.vector)
        first, last = (along_line(corner, pitch) for corner in reach)
        if stencil.op is Op.EXTEND:
            first = along_line(around.lows[index], pitch)
        begin = (first - lead) // units.segment * units.segment
        places = {"length": length, "lead": lead, "first": first, "last": last, "begin": begin}
        ways: dict[str, Any] = {"carried": carried[index], "passes": passes[index]}
        values.append(Value(stencil.op, reads, **places, nodes=stencil.nodes, **ways))

    counts = [-(-extent // size) for extent, size in zip(shape, strip, strict=True)]
    axes = [(*axis, 0) for axis in zip(shape, strip, counts, padded, pitch, strict=True)]
    return Schedule(np.array(axes, AXIS), values, units.segment, prod(counts))
