"""Chooses a part's strips and threads, and whether its periodic lines run as passes.

Costs are in reads of one byte of a term.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import NamedTuple

from morphchain.compiling.threads import worth_waking
from morphchain.compiling.vectors import REGISTER, VECTOR
from morphchain.engines.cpu.line_passes import MOST_POINTS
from morphchain.engines.cpu.schedule import Granularity, carriable, passes_of
from morphchain.engines.cpu.workspace import CACHE_LINE
from morphchain.engines.packed import WORD_BITS
from morphchain.program.fusion import fused
from morphchain.program.line import (
    InputHalos,
    along_line,
    input_halos,
    padded_shape,
    pitches,
    round_up,
)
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
# These three costs are for each byte, and were fitted by least squares to 73 pairs of a footprint
# and an image.
_A_PASS = 4
_RESTARTING_A_PASS = 12
# While a value is in its passes, no pixels are fetched from memory, which stencils do on the side.
_NOT_FETCHING = 12


class Layout(NamedTuple):
    """How a part is run on a target of some shape."""

    part: Part  # as it is run: fused, and perhaps with periodic lines
    strip: list[int]
    around: InputHalos
    units: Granularity
    threads: int


def lay_out(part: Part, shape: Sequence[int], bits: int, workers: int) -> Layout:
    """Choose the quickest layout for a target of this shape, whose pixels take so many bits."""
    is_packed = bits == 1
    cache_line = 8 * CACHE_LINE // bits  # in pixels
    word = WORD_BITS if is_packed else 1
    # Rows of whole cache lines align the terms above and below, but would bloat narrow images.
    row = cache_line if not is_packed and shape[-1] >= 4 * cache_line else word
    threads = min(workers, worth_waking(int(_work(part, shape, bits, row) / _WAKING_A_THREAD)))

    def duration(strip: Sequence[int], strips: int) -> float:
        """Estimate the time for all strips, with a penalty if a ring or a side is too long."""
        ring_excess = max(_held_bytes(part, strip, bits, row) / _RING_BYTES_AT_MOST, 1)
        side_excess = prod(max(side / _LONGEST_SIDE, 1) for side in strip)
        strips_a_thread = -(-strips // threads)
        return _work(part, strip, bits, row) * strips_a_thread * (ring_excess * side_excess) ** 2

    strip = choose_size(shape, duration)
    strip[-1] = round_up(strip[-1], word)
    around = input_halos(part, word)
    padded = padded_shape(strip, around.halo, row)

    vector = 8 * VECTOR // bits  # in pixels
    whole_line = round_up(prod(padded), vector)
    segment_bytes = _PACKED_SEGMENT_BYTES if is_packed else _SEGMENT_BYTES
    units = Granularity(
        segment=min(8 * segment_bytes // bits, whole_line),
        lead=cache_line if is_packed else 1,
        row=row,
        # A row of packed pixels is shorter than a vector, so they have nothing to carry.
        vector=0 if is_packed else vector,
        batch=min(8 * _BATCH_BYTES // bits, whole_line // 4),
    )
    return Layout(_quickest_form(part, pitches(padded), units, bits), strip, around, units, threads)


def _quickest_form(part: Part, pitch: Sequence[int], units: Granularity, bits: int) -> Part:
    """Fuse the part, with its periodic lines as passes if that is quicker than as links."""
    forms = [part]
    if bits > 1:  # A pass cannot start within a byte.
        # Two points are as quick in a link.
        in_passes = with_lines(part, range(3, MOST_POINTS + 1))
        if in_passes is not part:
            forms.append(in_passes)
    forms = [_fused(form, pitch, units.vector) for form in forms]
    return min(forms, key=lambda form: form.accesses + _passing(form, pitch, units.batch, bits))


def _fused(part: Part, pitch: Sequence[int], vector: int) -> Part:
    """Inline the part's cheap stencils, other than those that are better carried in registers."""
    kept = carriable(part, pitch, vector)
    return replace(part, stencils=fused(part.stencils, len(part.inputs), kept))


def _passing(part: Part, pitch: Sequence[int], most: int, bits: int) -> float:
    """Estimate what the part's passes cost for each byte, in batches of at most `most` pixels."""
    cost = 0.0
    for stencil in part.stencils:
        passes = passes_of(stencil, pitch, most)
        if not passes:
            continue
        if min(line.step for line in passes) * bits < 8 * REGISTER:
            return float("inf")  # A step must be as long as the register that goes down it.
        restarts = sum(line.step * (line.points - 1) for line in passes) / passes[0].due
        cost += _NOT_FETCHING + _A_PASS * len(passes) + _RESTARTING_A_PASS * restarts
    return cost


def _held_bytes(part: Part, strip: Sequence[int], bits: int, row: int) -> float:
    """Estimate how much the rings of such a strip hold back for later readers."""
    pitch = pitches(padded_shape(strip, part.halo, row))
    return float(along_line(part.backlog, pitch) * bits / 8)


def _work(part: Part, strip: Sequence[int], bits: int, row: int) -> float:
    """Estimate the time that a strip takes."""
    padded = padded_shape(strip, part.halo, row)
    length = prod(padded)
    # Along the line's slowest axis, the average stencil computes half of the halo.
    slowest = next((axis for axis, size in enumerate(padded) if size > 1), len(padded) - 1)
    computed = length * (1 - part.halo[slowest] / padded[slowest] / 2)
    # Only the terms that reach along that axis find their pixels gone from the cache.
    spilled = _held_bytes(part, strip, bits, row) / _RING_BYTES_IN_CACHE - 1
    share_missed = min(max(spilled / 4, 0), 1)
    slowdown = 1 + share_missed * part.crossing[slowest]
    computing = (computed * bits / 8 + _SEGMENT_BYTES) * part.accesses * slowdown
    starting_rows = length / padded[-1] * _STARTING_A_ROW
    packing = 8 * length if bits == 1 else 0
    return computing + starting_rows + packing
