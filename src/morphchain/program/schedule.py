"""Turns a part into the tables that both engines stream.

A tile and its halo are read as one long line of pixels, so an offset in any number of dimensions
becomes a distance along that line. In each round every value advances by one chunk, written to a
ring just long enough for its oldest reader. Halo pixels are computed like any other, and dropped.
"""

from collections.abc import Callable, Sequence
from math import prod
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.program.fusion import gathers_flatly
from morphchain.program.parts import Part
from morphchain.program.table import Op, Step


def record(*fields: str) -> np.dtype[Any]:
    """A row of a table. `kernels/table.cuh` declares the same as structs."""
    return np.dtype([(field, np.int64) for field in fields], align=True)


# `padded` is the tile with its halo, and `pitch` the distance along the line between neighbours.
# A kernel notes in `corner` where its tile starts.
AXIS = record("extent", "tile", "tiles", "padded", "pitch", "corner")


class Granularity(NamedTuple):
    """An engine's units, in pixels."""

    chunk: int
    ring: int  # rings are a multiple of this long
    lead: int  # values start on a multiple of this
    row: int  # and rows, halo included, are a multiple of this long
    block: int = 0  # what the engine can carry in registers from one step to the next
    input_lead: int = 1  # inputs start on a multiple of this too


class Read(NamedTuple):
    """A term on the line."""

    source: int
    delay: int  # how far before the source's newest chunk it starts
    height: float


class Value(NamedTuple):
    """An input or a step on the line. Rounds are named after the position of the result's chunk."""

    op: Op  # EXTEND for an input
    reads: list[Read]
    length: int  # of its ring, in which the chunk of round `p` starts at `p % length`
    lead: int  # that chunk starts at `p + lead` on the line
    first: int  # the value is needed from here
    last: int  # to this far past the result's end
    begin: int  # the first round that computes any of that
    nodes: tuple[tuple[int, int, int], ...]
    # The next step takes its newest term from registers, and both run block by block. The ring is
    # then a delay line, which is written where it has just been read.
    carried: bool

    @property
    def has_heights(self) -> bool:
        return any(read.height for read in self.reads)


class Schedule(NamedTuple):
    axes: NDArray[Any]
    values: list[Value]
    chunk: int
    tiles: int


def round_up(number: int, unit: int) -> int:
    return -(-number // unit) * unit


def padded_shape(tile: Sequence[int], halo: Sequence[int], row: int) -> list[int]:
    padded = [size + extra for size, extra in zip(tile, halo, strict=True)]
    return [*padded[:-1], round_up(padded[-1], row)]


def pitches(padded: Sequence[int]) -> list[int]:
    return [prod(padded[axis + 1 :]) for axis in range(len(padded))]


class Margins(NamedTuple):
    lows: list[Sequence[int]]  # the offset at which each input's tile starts
    halo: Sequence[int]


def margins(part: Part, word: int = 1) -> Margins:
    """With inputs starting on a multiple of `word` pixels in their row, to be loaded whole."""
    reaches = part.reaches[: len(part.inputs)]
    lows: list[Sequence[int]] = [(*low[:-1], low[-1] - low[-1] % word) for low, _ in reaches]
    width = max(high[-1] - low[-1] for low, (_, high) in zip(lows, reaches, strict=True))
    return Margins(lows, (*part.halo[:-1], width))


def _carried_term(
    steps: Sequence[Step], index: int, along_line: Callable[[Sequence[int]], int], block: int
) -> int | None:
    """Where the next step's newest term of this value lies, if its others are a block older."""
    pair = steps[index : index + 2]
    if (
        not block
        or len(pair) < 2
        or pair[0].op is not pair[1].op
        or not all(map(gathers_flatly, pair))
    ):
        return None
    places = sorted(along_line(term.offset) for term in pair[1].terms if term.source == index)
    return places[-1] if len(places) > 1 and places[-1] - places[-2] >= block else None


def carriable(part: Part, pitch: Sequence[int], block: int) -> frozenset[int]:
    """The values that an engine would do better to carry than to inline."""
    steps = [Step(Op.EXTEND, ())] * len(part.inputs) + list(part.steps)
    terms = (
        _carried_term(steps, i, lambda offset: sum(map(mul, offset, pitch)), block)
        for i in range(len(steps))
    )
    return frozenset(index for index, term in enumerate(terms) if term is not None)


def schedule(
    part: Part, shape: Sequence[int], tile: Sequence[int], around: Margins, units: Granularity
) -> Schedule:
    """Makes each value as late as its readers allow, which keeps its ring short."""
    padded = padded_shape(tile, around.halo, units.row)
    pitch = pitches(padded)

    def along_line(offset: Sequence[int]) -> int:
        return sum(map(mul, offset, pitch))

    steps = [Step(Op.EXTEND, ())] * len(part.inputs) + list(part.steps)
    leads = [0] * len(steps)
    wanted: list[list[int]] = [[] for _ in steps[1:]] + [[0]]
    carried = [False] * len(steps)
    for index in reversed(range(len(steps))):
        newest = _carried_term(steps, index, along_line, units.block)
        carried[index] = newest is not None and leads[index + 1] + newest == max(wanted[index])
        leads[index] = round_up(max(wanted[index]), 1 if carried[index] else units.lead)
        if steps[index].op is Op.EXTEND:
            leads[index] = round_up(leads[index], units.input_lead)
        for term in steps[index].terms:
            wanted[term.source].append(leads[index] + along_line(term.offset))

    values: list[Value] = []
    for index, (step, lead, reach) in enumerate(zip(steps, leads, part.reaches, strict=True)):
        reads = [
            Read(t.source, leads[t.source] - lead - along_line(t.offset), t.height)
            for t in step.terms
        ]
        held = lead - min(wanted[index])
        length = round_up(units.chunk + held, units.block if carried[index] else units.ring)
        if carried[index] and len(wanted[index]) == sum(
            t.source == index for t in steps[index + 1].terms
        ):
            length = round_up(held, units.block)
        first, last = map(along_line, reach)
        if step.op is Op.EXTEND:
            first = along_line(around.lows[index])
        begin = (first - lead) // units.chunk * units.chunk
        values.append(
            Value(step.op, reads, length, lead, first, last, begin, step.nodes, carried[index])
        )

    counts = [-(-extent // size) for extent, size in zip(shape, tile, strict=True)]
    axes = [(*axis, 0) for axis in zip(shape, tile, counts, padded, pitch, strict=True)]
    return Schedule(np.array(axes, AXIS), values, units.chunk, prod(counts))


def choose_tile(shape: Sequence[int], cost: Callable[[Sequence[int], int], float]) -> list[int]:
    """The tile with the lowest `cost(tile, number of tiles)` on a greedy path of finer cuts."""

    def finer(tile: list[int], axis: int) -> list[int]:
        count = -(-shape[axis] // tile[axis])
        size = min(-(-shape[axis] // (count + 1 + count // 3)), tile[axis] - 1)
        return [*tile[:axis], size, *tile[axis + 1 :]]

    def priced(tile: list[int]) -> tuple[float, list[int]]:
        return cost(tile, prod(-(-n // size) for n, size in zip(shape, tile, strict=True))), tile

    best = current = priced(list(shape))
    while current[0] < 2 * best[0] and max(current[1]) > 1:
        tile = current[1]
        current = min(priced(finer(tile, axis)) for axis, size in enumerate(tile) if size > 1)
        best = min(best, current)
    return best[1]
