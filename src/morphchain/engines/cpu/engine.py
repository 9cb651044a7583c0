"""Chooses strips and threads for a part, and runs the kernel on them."""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from math import prod
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from morphchain.compiling.jit import compiled
from morphchain.compiling.threads import share, thread_count
from morphchain.compiling.vectors import VECTOR
from morphchain.engines.cpu import in_place
from morphchain.engines.cpu.assembly import ANY_PIXEL, CACHE_LINE, Template, assemble, bits_in_ring
from morphchain.engines.cpu.buffers import intermediate, scratch
from morphchain.engines.cpu.channels import interleaved
from morphchain.engines.cpu.schedule import Granularity, carriable, schedule
from morphchain.engines.cpu.stream import stream
from morphchain.engines.cpu.workspace import CHANNELS, IS_PAUSED, Storage
from morphchain.engines.operands import Operand, Sums, describe
from morphchain.engines.packed import WORD_BITS, Packed
from morphchain.program.fusion import fused
from morphchain.program.line import input_halos, padded_shape, pitches, round_up
from morphchain.program.parts import Part, split
from morphchain.program.table import Program
from morphchain.tiling.boxes import Array, Box
from morphchain.tiling.sizes import choose_size

_STORAGE = {Packed: Storage.BITS, Sums: Storage.SUMS}
_FOR_BOOL = {Storage.PIXELS: Storage.BOOLS, Storage.SUMS: Storage.COUNTS}
_SEGMENT_BYTES = 8192
_PACKED_SEGMENT_BYTES = 4096
_RING_BYTES_IN_CACHE = 896 << 10
_RING_BYTES_AT_MOST = 8 << 20
_LONGEST_SIDE = 1 << 15
_MOST_INPUTS = 4
# Costs in reads of one byte of a term.
_WAKING_A_THREAD = 3_000_000
_STARTING_A_ROW = 2_000


class CpuEngine:
    intermediate_bytes = 16 << 20
    row_bytes = 1

    def __init__(self, workers: int | None) -> None:
        self._workers = workers

    def parts(self, program: Program, dtype: np.dtype[Any]) -> list[Part]:
        return _split(program)

    def empty(self, shape: Sequence[int], dtype: np.dtype[Any]) -> Array:
        return intermediate(shape, dtype)

    def reaches(self, array: Array, dtype: np.dtype[Any]) -> bool:
        return bool(array.dtype == dtype)

    def each(
        self, tiles: Iterable[Box], work: Callable[[Box], None], arrays: Sequence[Array]
    ) -> None:
        for tile in tiles:
            work(tile)

    def fetch(self, array: Array, dtype: np.dtype[Any]) -> Array:
        with np.errstate(invalid="ignore"):  # a signalling NaN is a pixel like any other
            return array.astype(dtype, copy=False)

    def download(self, array: Array) -> Array:
        return array

    def deliver(self, result: Array, target: Array) -> None:
        with np.errstate(over="ignore"):
            target[...] = result

    def run(self, part: Part, operands: Sequence[Operand], target: Array) -> None:
        part, operands, target, channels = interleaved(part, operands, target)
        threads = thread_count(self._workers)
        if in_place.run(part, operands, target, channels, threads):
            return
        arrays = (*(operand.array for operand in operands), target)
        storage = tuple(_STORAGE.get(type(one), Storage.PIXELS) for one in arrays)
        prepared = _prepare(part, target.shape, target.dtype, storage, threads)
        # Python's own arrays: after a large image, NumPy's code is out of the cache and slow.
        template = prepared.template.tables + array("q", describe(operands, prepared.lows, target))
        template[CHANNELS // template.itemsize] = channels
        address, _ = template.buffer_info()

        # The default keeps the arrays alive for helpers even if the caller is interrupted.
        def work(arrays: object = (arrays, template)) -> Iterator[None]:
            memory, workspace = scratch(prepared.template.workspace_bytes)
            memory[IS_PAUSED : IS_PAUSED + 8] = 0
            prepared.stream(workspace, address, None)
            while memory[IS_PAUSED]:
                yield
                prepared.stream(workspace, address, None)

        share(work, prepared.threads)


@lru_cache(maxsize=256)
def _split(program: Program) -> list[Part]:
    """Each input of a part is an array held at the same time, and many would leave tiny tiles."""
    parts = split(program)
    if all(len(part.inputs) <= _MOST_INPUTS for part in parts):
        return parts
    return split(program, lambda part: len(part.inputs) <= _MOST_INPUTS)


class _Prepared(NamedTuple):
    stream: Callable[[int, int, None], None]
    template: Template
    lows: list[Sequence[int]]
    threads: int


@lru_cache(maxsize=1024)
def _prepare(
    part: Part,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    storage: tuple[Storage, ...],
    workers: int,
) -> _Prepared:
    bits = bits_in_ring(dtype)
    line = 8 * CACHE_LINE // bits
    word = WORD_BITS if bits == 1 else 1
    # Rows of whole cache lines align the terms above and below, but would bloat narrow images.
    row = line if bits > 1 and shape[-1] >= 4 * line else word
    storage = tuple(_FOR_BOOL.get(kind, kind) for kind in storage) if bits == 1 else storage

    threads = max(1, min(workers, int(_work(part, shape, bits, row) / _WAKING_A_THREAD)))

    def duration(strip: Sequence[int], strips: int) -> float:
        held = _held_bytes(part, strip, bits, row)
        excess = max(held / _RING_BYTES_AT_MOST, 1) * prod(max(n / _LONGEST_SIDE, 1) for n in strip)
        return _work(part, strip, bits, row) * -(-strips // threads) * excess**2

    strip, around = choose_size(shape, duration), input_halos(part, word)
    strip[-1] = round_up(strip[-1], word)
    # A row of packed pixels is shorter than a vector, so they have nothing to carry.
    vector = 8 * VECTOR // bits if bits > 1 else 0
    kept = carriable(part, pitches(padded_shape(strip, around.halo, row)), vector)
    part = replace(part, stencils=fused(part.stencils, len(part.inputs), kept))
    whole = round_up(prod(padded_shape(strip, around.halo, row)), 8 * VECTOR // bits)
    segment = min(8 * (_PACKED_SEGMENT_BYTES if bits == 1 else _SEGMENT_BYTES) // bits, whole)
    units = Granularity(segment=segment, lead=line if bits == 1 else 1, row=row, vector=vector)
    tables = schedule(part, shape, strip, around, units)
    template = assemble(tables, dtype, storage, part.reaches)
    entry = compiled(stream, ANY_PIXEL).ctypes
    return _Prepared(entry, template, around.lows, min(threads, tables.strips))


def _held_bytes(part: Part, strip: Sequence[int], bits: int, row: int) -> float:
    return float(
        sum(map(mul, part.backlog, pitches(padded_shape(strip, part.halo, row)))) * bits / 8
    )


def _work(part: Part, strip: Sequence[int], bits: int, row: int) -> float:
    """The time that a strip takes, in reads of one byte of a term."""
    padded = padded_shape(strip, part.halo, row)
    length = prod(padded)
    # Along the line's slowest axis, the average stencil computes half of the halo.
    slowest = next(axis for axis, size in enumerate([*padded[:-1], 2]) if size > 1)
    computed = length * (1 - part.halo[slowest] / padded[slowest] / 2)
    spilled = _held_bytes(part, strip, bits, row) / _RING_BYTES_IN_CACHE - 1
    misses = 1 + min(max(spilled / 4, 0), 1)
    computing = (computed * bits / 8 + _SEGMENT_BYTES) * part.accesses * misses
    return computing + length / padded[-1] * _STARTING_A_ROW + 8 * length * (bits == 1)
