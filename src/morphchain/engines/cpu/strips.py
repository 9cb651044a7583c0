"""Chooses a part's strips and threads, and whether its periodic lines run as passes.

Costs are in reads of one byte of a term.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from operator import mul
from typing import NamedTuple

from morphchain.compiling.vectors import REGISTER, VECTOR
from morphchain.engines.cpu.assembly import CACHE_LINE
from morphchain.engines.cpu.line_passes import MOST_POINTS
from morphchain.engines.cpu.schedule import Granularity, carriable, passes_of
from morphchain.engines.packed import WORD_BITS
from morphchain.program.fusion import fused
from morphchain.program.line import InputHalos, input_halos, padded_shape, pitches, round_up
from morphchain.program.parts import Part
from morphchain.program.periodic_lines import with_lines
from morphchain.tiling.sizes import choose_size

_SEGMENT_BYTES = 8192
_PACKED_SEGMENT_BYTES = 4096
_BATCH_BYTES = 192 << 10
_RING_BYTES_IN_CACHE = 896 << 10
_RING_BYTES_AT_MOST = 8 << 20
_LONGEST_SIDE = 1 << 15
_WAKING_A_THREAD = 3_000_000
_STARTING_A_ROW = 2_000
# For each byte, fitted by least squares to 73 pairs of a footprint and an image. While a value is
# in its passes, no pixels are fetched from memory, which stencils do on the side.
_A_PASS, _RESTARTING_A_PASS, _NOT_FETCHING = 4, 12, 12


class Layout(NamedTuple):
    part: Part  # as it is run
    strip: list[int]
    around: InputHalos
    units: Granularity
    threads: int


def lay_out(part: Part, shape: Sequence[int], bits: int, workers: int) -> Layout:
    line = 8 * CACHE_LINE // bits
    word = WORD_BITS if bits == 1 else 1
    # Rows of whole cache lines align the terms above and below, but would bloat narrow images.
    row = line if bits > 1 and shape[-1] >= 4 * line else word
    threads = max(1, min(workers, int(_work(part, shape, bits, row) / _WAKING_A_THREAD)))

    def duration(strip: Sequence[int], strips: int) -> float:
        held = _held_bytes(part, strip, bits, row)
        excess = max(held / _RING_BYTES_AT_MOST, 1) * prod(max(n / _LONGEST_SIDE, 1) for n in strip)
        return _work(part, strip, bits, row) * -(-strips // threads) * excess**2

    strip, around = choose_size(shape, duration), input_halos(part, word)
    strip[-1] = round_up(strip[-1], word)
    padded = padded_shape(strip, around.halo, row)
    whole, pitch = round_up(prod(padded), 8 * VECTOR // bits), pitches(padded)
    units = Granularity(
        segment=min(8 * (_PACKED_SEGMENT_BYTES if bits == 1 else _SEGMENT_BYTES) // bits, whole),
        lead=line if bits == 1 else 1,
        row=row,
        # A row of packed pixels is shorter than a vector, so they have nothing to carry.
        vector=8 * VECTOR // bits if bits > 1 else 0,
        batch=min(8 * _BATCH_BYTES // bits, whole // 4),
    )
    # A pass cannot start within a byte, and two points are as quick in a link.
    ways = [part, with_lines(part, range(3, MOST_POINTS + 1))] if bits > 1 else [part]
    ways = [_fused(way, pitch, units.vector) for way in dict.fromkeys(ways)]
    part = min(ways, key=lambda way: way.accesses + _passing(way, pitch, units.batch, bits))
    return Layout(part, strip, around, units, threads)


def _fused(part: Part, pitch: Sequence[int], vector: int) -> Part:
    kept = carriable(part, pitch, vector)
    return replace(part, stencils=fused(part.stencils, len(part.inputs), kept))


def _passing(part: Part, pitch: Sequence[int], most: int, bits: int) -> float:
    cost = 0.0
    for passes in filter(None, (passes_of(stencil, pitch, most) for stencil in part.stencils)):
        if min(one.step for one in passes) * bits < 8 * REGISTER:
            return float("inf")
        restarts = sum(one.step * (one.points - 1) for one in passes) / passes[0].due
        cost += _NOT_FETCHING + _A_PASS * len(passes) + _RESTARTING_A_PASS * restarts
    return cost


def _held_bytes(part: Part, strip: Sequence[int], bits: int, row: int) -> float:
    return float(
        sum(map(mul, part.backlog, pitches(padded_shape(strip, part.halo, row)))) * bits / 8
    )


def _work(part: Part, strip: Sequence[int], bits: int, row: int) -> float:
    """The time that a strip takes."""
    padded = padded_shape(strip, part.halo, row)
    length = prod(padded)
    # Along the line's slowest axis, the average stencil computes half of the halo.
    slowest = next(axis for axis, size in enumerate([*padded[:-1], 2]) if size > 1)
    computed = length * (1 - part.halo[slowest] / padded[slowest] / 2)
    # Only the terms that reach along that axis find their pixels gone from the cache.
    spilled = _held_bytes(part, strip, bits, row) / _RING_BYTES_IN_CACHE - 1
    misses = 1 + min(max(spilled / 4, 0), 1) * part.crossing[slowest]
    computing = (computed * bits / 8 + _SEGMENT_BYTES) * part.accesses * misses
    return computing + length / padded[-1] * _STARTING_A_ROW + 8 * length * (bits == 1)
