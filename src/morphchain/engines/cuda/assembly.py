"""Writes the tables of `kernels/table.cuh` for a part in a given layout."""

import heapq
from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import accumulate
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.engines.cuda import instruction_counts, selecting
from morphchain.engines.cuda.hardware import RUN_BYTES, VECTOR_BYTES, WARP, PixelUnits
from morphchain.engines.cuda.schedule import timing
from morphchain.engines.operands import VIEW, depth_bits
from morphchain.program.line import (
    Numbers,
    along_line,
    input_halos,
    padded_shape,
    pitches,
    round_up,
)
from morphchain.program.parts import Part
from morphchain.program.table import Op, Stencil

Action = IntEnum(
    "Action",
    "MIN MAX LOAD STORE RAISED_MIN LOWERED_MAX SUBTRACT XOR FILL AGREE SELECT WALK",
    start=0,
)


class Task(NamedTuple):
    action: int
    begin: int
    overrun: int
    next: int = 0
    vector: int = 0
    offset: int = 0
    terms: int = 0
    terms_end: int = 0
    lead: int = 0
    views: int = 0
    unused: int = 0
    halo: int = 0
    nodes: int = 0
    nodes_end: int = 0
    slots: int = 0
    lanes: int = 0


_TASK_BYTES = 4 * len(Task._fields)
_TERM = np.dtype([("place", "i4"), ("skipped_bits", "i4"), ("depth", "i8")])
_AXIS = np.dtype(
    [
        *((name, "u4") for name in ("pitch", "reciprocal", "shift", "strip")),
        *((name, "i8") for name in ("extent", "strips_apart")),
    ]
)


class Layout(NamedTuple):
    strip: tuple[int, ...]
    vectors: int  # in a segment
    warps: int  # in a block


class Tables(NamedTuple):
    words: NDArray[np.int64]  # all but the views, which follow them
    lows: list[Sequence[int]]  # the offset at which each input's strip starts
    arguments: tuple[np.int32, ...]  # the kernel's, from `node_count` on
    shared_bytes: int
    strips: int


class _Places(NamedTuple):
    """Where each table starts in shared memory, after the ring."""

    tasks: Numbers
    terms: Numbers
    axes: Numbers
    views: Numbers
    views_end: Numbers
    slots: Numbers
    end: Numbers


def _places(part: Part, dtype: np.dtype[Any], vectors: Numbers, ring_length: Numbers) -> _Places:
    units, ndim, arrays = PixelUnits.of(dtype), len(part.halo), len(part.inputs) + 1
    views = arrays * ndim * VIEW.itemsize
    sizes = (
        units.in_bytes(ring_length) + VECTOR_BYTES,
        vectors * (arrays * units.transfers + len(part.stencils)) * _TASK_BYTES,
        sum(len(stencil.terms) for stencil in part.stencils) * _TERM.itemsize,
        ndim * _AXIS.itemsize,
        views,
        -views % RUN_BYTES,
        vectors
        * sum(selecting.method(stencil.nodes, dtype).slot_bytes for stencil in part.stencils),
    )
    return _Places(*accumulate(sizes))


def shared_bytes(
    part: Part, dtype: np.dtype[Any], vectors: Numbers, ring_length: Numbers
) -> Numbers:
    return _places(part, dtype, vectors, ring_length).end


@lru_cache(maxsize=1024)
def tables(part: Part, shape: tuple[int, ...], dtype: np.dtype[Any], layout: Layout) -> Tables:
    return _Writer(part, dtype, layout).tables(shape)


class _Writer:
    def __init__(self, part: Part, dtype: np.dtype[Any], layout: Layout) -> None:
        self.part, self.dtype, self.layout, self.units = part, dtype, layout, PixelUnits.of(dtype)
        self.lows, halo = input_halos(part, self.units.run)
        self.pitch = pitches(padded_shape(layout.strip, halo, self.units.sector))
        self.segment = layout.vectors * self.units.vector
        self.leads, lengths = timing(part, self.pitch, self.segment, self.units)
        # Where in the ring each value writes its first segment: at the end of its share.
        self.heads = [end - self.segment for end in accumulate(lengths)]
        self.places = _places(part, dtype, layout.vectors, sum(lengths))
        self.terms: list[tuple[int, int, int]] = []
        self.nodes: list[tuple[int, int, int, int]] = []
        self.slots = self.places.slots

    def tables(self, shape: Sequence[int]) -> Tables:
        inputs, ndim = len(self.part.inputs), len(shape)
        loading, storing = (
            instruction_counts.of_transfer(ndim, self.dtype, loads) for loads in (True, False)
        )
        priced = [(loading, task) for value in range(inputs) for task in self.loads(value)]
        for value, stencil in enumerate(self.part.stencils, inputs):
            priced += (
                (instruction_counts.of_stencil(stencil, self.dtype), task)
                for task in self.stencils(value, stencil)
            )
        priced += ((storing, task) for task in self.stores())
        tasks = _shared_out(priced, self.layout.warps, self.places.tasks)

        counts = [-(-extent // size) for extent, size in zip(shape, self.layout.strip, strict=True)]
        axes = [
            (pitch, *_reciprocal(pitch), *sizes)
            for pitch, *sizes in zip(
                self.pitch, self.layout.strip, shape, pitches(counts), strict=True
            )
        ]
        rows = (self.nodes, "i4"), (tasks, "i4"), (self.terms, _TERM), (axes, _AXIS)
        words = np.concatenate(
            [np.array(table, kind).ravel().view(np.int64) for table, kind in rows]
        )
        arguments = (
            len(self.nodes),
            self.places.tasks - VECTOR_BYTES,
            self.places.axes,
            self.places.views_end,
            ndim,
            self.layout.vectors * VECTOR_BYTES,
            round_up(min(task.begin for task in tasks), self.segment),
        )
        return Tables(
            words, self.lows, tuple(map(np.int32, arguments)), int(self.places.end), prod(counts)
        )

    def spread(self, action: Action, lead: int, head: int, needed: Sequence[int]) -> Iterator[Task]:
        """The tasks for a segment of a value. `needed` is its start, and its overrun."""
        transfers = action in (Action.LOAD, Action.STORE)
        length, (first, last) = WARP * self.units.run if transfers else self.units.vector, needed
        for start in range(0, self.segment, length):
            yield Task(
                action,
                begin=first - lead - start - length + 1,
                overrun=last - lead - start,
                vector=self.units.in_bytes(head + start),
                offset=self.units.in_bytes(start),
                lead=lead + start - first,
            )

    def views(self, array: int) -> int:
        return int(self.places.views + array * len(self.pitch) * VIEW.itemsize)

    def loads(self, value: int) -> Iterator[Task]:
        (low, high), aligned = self.part.reaches[value], self.lows[value]
        needed = along_line(aligned, self.pitch), along_line(high, self.pitch)
        for task in self.spread(Action.LOAD, self.leads[value], self.heads[value], needed):
            yield task._replace(
                views=self.views(value), unused=low[-1] - aligned[-1], halo=high[-1] - low[-1]
            )

    def stores(self) -> Iterator[Task]:
        for task in self.spread(Action.STORE, 0, self.heads[-1] - self.leads[-1], (0, 0)):
            yield task._replace(views=self.views(len(self.part.inputs)))

    def stencils(self, value: int, stencil: Stencil) -> Iterator[Task]:
        lead, method = self.leads[value], selecting.method(stencil.nodes, self.dtype)
        terms, nodes = self.places.terms + len(self.terms) * _TERM.itemsize, len(self.nodes)
        for source, offset, height in stencil.terms:
            place = self.heads[source] - self.leads[source] + lead + along_line(offset, self.pitch)
            skipped = place % self.units.word
            bits = self.units.in_bytes(8 * skipped)
            self.terms.append(
                (self.units.in_bytes(place - skipped), bits, depth_bits(height, self.dtype))
            )
        slot = 1 if method.walks else method.lanes * RUN_BYTES
        self.nodes += (
            (term * _TERM.itemsize, low * slot, high * slot, target * slot)
            for term, low, high, target in method.nodes.tolist()
        )
        needed = [along_line(corner, self.pitch) for corner in self.part.reaches[value]]
        for task in self.spread(_action(stencil, method), lead, self.heads[value], needed):
            yield task._replace(
                terms=terms,
                terms_end=terms + len(stencil.terms) * _TERM.itemsize,
                nodes=nodes,
                nodes_end=len(self.nodes),
                slots=self.slots,
                lanes=method.lanes,
            )
            self.slots += method.slot_bytes


def _action(stencil: Stencil, method: selecting.DiagramMethod) -> Action:
    if any(term.height for term in stencil.terms):
        return Action.RAISED_MIN if stencil.op is Op.MIN else Action.LOWERED_MAX
    return Action.WALK if method.walks else Action[stencil.op.name]


def _shared_out(
    priced: list[tuple[instruction_counts.Cost, Task]], warps: int, first_place: int
) -> list[Task]:
    """Longest first, each task goes to the warp with least to do. Warp `i` starts with task `i`."""
    priced.sort(key=lambda pair: -pair[0].cycles)
    tasks = [task for _, task in priced]
    latest = [(cost.cycles, index) for index, (cost, _) in enumerate(priced[:warps])]
    heapq.heapify(latest)
    for index, (cost, _) in enumerate(priced[warps:], warps):
        cycles, before = latest[0]
        tasks[before] = tasks[before]._replace(next=first_place + index * _TASK_BYTES)
        heapq.heapreplace(latest, (cycles + cost.cycles, index))
    return tasks


def _reciprocal(divisor: int) -> tuple[int, int]:
    """`m` and `s` with which `2 * n * m >> 32 + s` is `n // divisor`, for any `n` below 2³¹.

    Granlund and Montgomery (1994), theorem 4.2.
    """
    shift = (divisor - 1).bit_length()
    return -(-(1 << 31 + shift) // divisor), shift
