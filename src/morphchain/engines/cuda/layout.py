"""Fits a Program to shared memory: its parts and tiles, and the tables of `kernels/table.cuh`."""

import math
from collections.abc import Sequence
from functools import lru_cache
from math import prod
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.engines.cuda.runtime import GpuError
from morphchain.engines.views import depth_bits
from morphchain.operators.diagram import Node
from morphchain.program.decisions import mean_path, selection, walk
from morphchain.program.fusion import fused
from morphchain.program.parts import Part, narrowed, split, with_an_input_for_each_term
from morphchain.program.schedule import (
    Granularity,
    Schedule,
    choose_tile,
    margins,
    padded_shape,
    pitches,
    record,
    schedule,
)
from morphchain.program.table import Op, Program

THREADS = 256
SHARED_BYTES = 48 << 10  # the most that every GPU gives a block

VALUE = record(
    *("op", "has_heights", "ring", "length", "lead", "first", "last", "begin"),
    *("reads", "reads_end", "nodes", "nodes_end", "threads"),
)
READ = record("at", "skipped_bits", "ring", "ring_end", "depth")

SECTOR_BYTES = 32  # the least that global memory moves
_CURSOR_BYTES = 16
_BANKS = 32  # rings of whole multiples keep a warp free of conflicts where it wraps
_MOST_TERMS = 16  # so that any step fits with an input for each term
_SLOT_BYTES = 24 << 10
_SELECTS_A_WALKED_TEST = 64  # a word has 32 pixels, and their walks diverge
_BLOCKS_A_MULTIPROCESSOR = 2
# These two bound the time of a launch, since a GPU that drives a display kills long ones.
_LONGEST_TILE_WORDS = 1 << 19
_READS_A_LAUNCH = 1 << 33


class Job(NamedTuple):
    table: NDArray[np.int64]  # all but the views, which follow it
    lows: list[Sequence[int]]
    arguments: tuple[np.int32, ...]  # the kernel's, from `ndim` on
    shared_bytes: int
    tiles: int
    tiles_a_launch: int


class _Method(NamedTuple):
    """How a step's diagram runs, if it has one."""

    walks: bool
    table: NDArray[Any]
    threads: int  # fewer than a block where their slots would not fit
    slot_words: int


@lru_cache(maxsize=256)
def _method(nodes: tuple[Node, ...], dtype: np.dtype[Any]) -> _Method:
    table, slots = selection(nodes)
    room = _SLOT_BYTES // max(dtype.itemsize, 4) // slots
    threads = THREADS if not nodes else min(THREADS, room - room % _BANKS or room)
    selecting = len(nodes) * THREADS / threads if threads else math.inf
    if nodes and dtype.kind == "b" and mean_path(nodes) * _SELECTS_A_WALKED_TEST < selecting:
        return _Method(True, walk(nodes), THREADS, 0)
    if not threads:
        raise GpuError("this operator's diagram is too wide for gray pixels on a GPU: split it")
    return _Method(False, table, threads, slots * threads if nodes else 0)


class _Words:
    """A part as the kernel sees it, in words that hold `lanes` pixels."""

    def __init__(self, part: Part, dtype: np.dtype[Any]) -> None:
        self.part = part
        self.size = max(dtype.itemsize, 4)
        self.lanes = 32 if dtype.kind == "b" else self.size // dtype.itemsize
        # The pixels of a sector. Rows that start on one waste none.
        self.sector = max(SECTOR_BYTES // dtype.itemsize, self.lanes)
        self.margins = margins(part, self.sector)
        self.halo = self.margins.halo
        self.values = len(part.inputs) + len(part.steps)
        self.reads = sum(len(step.terms) for step in part.steps)
        self.slots = max(_method(step.nodes, dtype).slot_words for step in part.steps)
        self.fixed_bytes = self.reads * _CURSOR_BYTES + 8 * len(self.halo) + self.slots * self.size

    def length(self, tile: Sequence[int]) -> int:
        return prod(padded_shape(tile, self.halo, self.sector)) // self.lanes

    def shared_bytes(self, tile: Sequence[int], chunk: int = THREADS) -> int:
        """An upper bound: each step may round its lead up by a word, and each ring its length."""
        pitch = pitches(padded_shape(tile, self.halo, self.sector))
        held = sum(map(mul, self.part.backlog, pitch)) // self.lanes
        rings = held + (self.values - 1) * (chunk + _BANKS + len(self.part.steps))
        return int(rings * self.size + SECTOR_BYTES * len(self.part.inputs) + self.fixed_bytes)

    def fits(self) -> bool:
        """Whether shared memory holds a tile that is, across the stream, at least its halo."""
        tile = [max(extra, 1) for extra in self.halo]
        tile[-1] = max(tile[-1], _BANKS * self.lanes)
        return self.shared_bytes(tile) <= SHARED_BYTES and self.length(tile) <= _LONGEST_TILE_WORDS


@lru_cache(maxsize=256)
def parts(program: Program, dtype: np.dtype[Any]) -> list[Part]:
    def fits(part: Part) -> bool:
        return _Words(part, dtype).fits()

    cut = split(narrowed(Program(fused(program.steps)), _MOST_TERMS), fits)
    return [
        p
        if len(p.steps) > 1 or len(p.steps[0].terms) > _MOST_TERMS or fits(p)
        else with_an_input_for_each_term(p)
        for p in cut
    ]


@lru_cache(maxsize=1024)
def prepare(part: Part, shape: tuple[int, ...], dtype: np.dtype[Any], multiprocessors: int) -> Job:
    words = _Words(part, dtype)
    tile = _tile(words, shape, _BLOCKS_A_MULTIPROCESSOR * multiprocessors)
    # Longer chunks need fewer barriers, but must not crowd other blocks out.
    chunk = THREADS
    while chunk < 4 * THREADS and words.shared_bytes(tile, 2 * chunk) <= SHARED_BYTES // 2:
        chunk *= 2
    if words.shared_bytes(tile) > SHARED_BYTES:
        raise GpuError("this operator's window is too wide for a GPU's shared memory: split it")
    lanes = words.lanes
    units = Granularity(chunk * lanes, _BANKS * lanes, lanes, words.sector, 0, words.sector)
    plan = schedule(part, shape, tile, words.margins, units)

    start = min(value.begin for value in plan.values) // lanes
    table, ring_words, nodes = _tables(plan, lanes, dtype)
    counts = (
        len(shape),
        len(part.inputs),
        words.values,
        words.reads,
        nodes,
        words.slots,
        chunk,
        start,
    )
    shared_bytes = words.fixed_bytes + ring_words * words.size
    tiles_a_launch = max(_READS_A_LAUNCH // (max(words.length(tile), chunk) * part.accesses), 1)
    return Job(
        table,
        words.margins.lows,
        tuple(map(np.int32, counts)),
        shared_bytes,
        plan.tiles,
        tiles_a_launch,
    )


def _tile(words: _Words, shape: Sequence[int], blocks_at_once: int) -> list[int]:
    def in_pixels(tile: Sequence[int]) -> list[int]:
        return [*tile[:-1], tile[-1] * words.sector]

    def duration(tile: Sequence[int], tiles: int) -> float:
        length = words.length(in_pixels(tile))
        excess = max(words.shared_bytes(in_pixels(tile)) / SHARED_BYTES, 1)
        excess *= max(length / _LONGEST_TILE_WORDS, 1)
        if excess > 1:
            return 1e30 * excess
        # A row costs a memory transaction, however short it is.
        work = (length + 2 * THREADS) * (1 + 8 * words.lanes / in_pixels(tile)[-1])
        return work * (max(tiles / blocks_at_once, 1) + 0.5 * tiles / blocks_at_once)

    return in_pixels(choose_tile([*shape[:-1], -(-shape[-1] // words.sector)], duration))


def _tables(plan: Schedule, lanes: int, dtype: np.dtype[Any]) -> tuple[NDArray[np.int64], int, int]:
    """The axes, values, reads and nodes in one array, the words of all rings, and the nodes."""
    values, rings, diagrams, nodes = [], [0], [], 0
    reads: list[tuple[int, ...]] = []
    for value in plan.values:
        method = _method(value.nodes, dtype)
        places = (value.length, value.lead, value.first, value.last + lanes - 1, value.begin)
        spans = len(reads), len(reads) + len(value.reads), nodes, nodes + len(value.nodes)
        kind = Op.WALK if method.walks else value.op, value.has_heights
        values.append(
            (*kind, rings[-1], *(place // lanes for place in places), *spans, method.threads)
        )
        rings.append(rings[-1] + value.length // lanes)
        diagrams.append(method.table)
        nodes += len(value.nodes)
        for source, delay, height in value.reads:
            at, lane = divmod(-delay % plan.values[source].length, lanes)
            ring = rings[source : source + 2]
            reads.append((ring[0] + at, lane * 32 // lanes, *ring, depth_bits(height, dtype)))
    tables = plan.axes, np.array(values, VALUE), np.array(reads, READ), *diagrams
    return np.concatenate([table.view(np.int64) for table in tables]), rings[-2], nodes
