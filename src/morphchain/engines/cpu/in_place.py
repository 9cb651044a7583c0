"""The minimum or maximum of a few adjacent pixels, read where they lie.

Such a filter waits for memory, and not for comparisons. A stream reads, computes and writes in
turn, but here all three overlap.
"""

from array import array
from collections import Counter
from collections.abc import Sequence
from functools import cache, lru_cache
from operator import add
from typing import Any

import numpy as np

from morphchain.compiling.jit import Pixel, Routine, compiled, helper
from morphchain.compiling.memory import (
    least,
    peek_word,
    pixels_at,
    prefetch,
    quotient,
    rows_of,
    size_of,
)
from morphchain.compiling.threads import each
from morphchain.compiling.vectors import (
    VECTOR,
    filled,
    from_left,
    from_right,
    maximum,
    minimum,
    read_vector,
    write_vector,
)
from morphchain.engines.cpu.border_maps import CONSTANT, folded, folded_by_channels
from morphchain.engines.operands import Operand, in_every_lane
from morphchain.geometry.recipe import Offset
from morphchain.program.parts import Part
from morphchain.program.table import Op, extremes, record
from morphchain.tiling.boxes import Array

_MOST_TERMS = 9
_BYTES_A_BAND = 1 << 26
_FEWEST_BYTES_A_THREAD = 1 << 19
_CACHE_LINE = 64

# The axes but the last follow it, the nearest first. Then come the terms' offsets in that order,
# each with the one along the row at its end, and then room for each term's row.
_JOB = record(
    *("first_row", "end_row", "image", "out", "width", "channels"),
    *("mode", "fill", "neutral", "axes", "terms", "triples", "reach", "left_fold", "right_fold"),
)
_AXIS = record("size", "image_stride", "out_stride")
_ROW = record("pixels", "exists", "shift")
_JOB_BYTES, _AXIS_BYTES, _ROW_BYTES = _JOB.itemsize, _AXIS.itemsize, _ROW.itemsize
_FILL, _NEUTRAL = (8 * (_JOB.names or ()).index(name) for name in ("fill", "neutral"))
_job_at, _axis_at, _row_at = map(rows_of, (_JOB, _AXIS, _ROW))


def run(part: Part, operands: Sequence[Operand], out: Array, channels: int, threads: int) -> bool:
    """Returns False, with nothing done, if the part or the arrays do not suit it."""
    offsets, (image, shift, border) = _offsets(part, channels), operands[0]
    if not (offsets and type(image) is type(out) is np.ndarray and image.dtype.kind != "b"):
        return False
    width, size, op = out.shape[-1], out.itemsize, part.stencils[0].op
    is_whole = image.shape == out.shape and not any(shift)
    if not (is_whole and image.strides[-1] == out.strides[-1] == size):
        return False
    if (width - 2 * channels) * size < 2 * VECTOR or out.ndim == 1:
        return False

    offsets, triples = _triples_first(offsets) if channels == 1 else (offsets, 0)
    words = border.fill, extremes(out.dtype)[op is Op.MIN]
    table = [image.ctypes.data, out.ctypes.data, width, channels, border.mode]
    table += *(_word(one, out.dtype) for one in words), out.ndim - 1, len(offsets)
    table += triples, max(abs(offset[-2]) for offset in offsets), 0, 0
    for axis in range(out.ndim - 2, -1, -1):
        table += out.shape[axis], image.strides[axis], out.strides[axis]
    for *across, along in offsets:
        table += *across[::-1], along
    routine = compiled(_gathering(op is Op.MAX), out.dtype).ctypes

    def gather(band: range) -> None:
        job = array("q", (band.start, band.stop, *table, *[0] * (_ROW_BYTES // 8) * len(offsets)))
        routine(0, job.buffer_info()[0], None)

    rows, threads = (
        range(out.size // width),
        min(threads, out.nbytes // _FEWEST_BYTES_A_THREAD) or 1,
    )
    step = max(min(-(-len(rows) // threads), _BYTES_A_BAND // (width * size)), 1)
    each(gather, [rows[at : at + step] for at in rows[::step]], threads)
    return True


_word = lru_cache(maxsize=64)(in_every_lane)


@lru_cache(maxsize=256)
def _offsets(part: Part, channels: int) -> tuple[Offset, ...]:
    """In reading order, if the part is one flat minimum or maximum of few pixels that touch."""
    ops = {stencil.op for stencil in part.stencils}
    if len(part.inputs) > 1 or ops not in ({Op.MIN}, {Op.MAX}) or len(part.stencils) > _MOST_TERMS:
        return ()
    shapes = [{(0,) * len(part.halo)}]
    for stencil in part.stencils:
        if any(term.height for term in stencil.terms) or len(stencil.terms) > _MOST_TERMS:
            return ()
        shapes.append(
            {tuple(map(add, p, t.offset)) for t in stencil.terms for p in shapes[t.source]}
        )
        if len(shapes[-1]) > _MOST_TERMS:
            return ()
    return tuple(sorted(shapes[-1])) if all(abs(p[-1]) <= channels for p in shapes[-1]) else ()


@lru_cache(maxsize=256)
def _triples_first(offsets: tuple[Offset, ...]) -> tuple[tuple[Offset, ...], int]:
    """And their number. A triple is three pixels side by side, which are read only once."""
    rows = Counter(offset[:-1] for offset in offsets)
    in_order = sorted(offsets, key=lambda offset: rows[offset[:-1]] < 3)
    return tuple(in_order), [*rows.values()].count(3)


@cache
def _gathering(dilates: bool) -> Routine:
    def gather(_: int, job_address: int, pixel: Pixel) -> None:
        job, size = _job_at(job_address), size_of(pixel)
        terms = job_address + _JOB_BYTES + job.axes * _AXIS_BYTES
        rows = terms + 8 * job.terms * (job.axes + 1)
        end, nearest = rows + job.terms * _ROW_BYTES, _axis_at(job_address + _JOB_BYTES)
        first, last = job.channels * size, (job.width - job.channels) * size - VECTOR
        # How far from a pixel beyond the row the one lies that stands for it.
        job.left_fold = folded_by_channels(-1, job.width, job.mode, job.channels) + 1
        job.right_fold = (
            folded_by_channels(job.width, job.width, job.mode, job.channels) - job.width
        )
        others, target = rows + 3 * job.triples * _ROW_BYTES, 0
        for number in range(job.first_row, job.end_row):
            own, x = number - quotient(number, nearest.size) * nearest.size, first
            if number > job.first_row and job.reach < own < nearest.size - job.reach:
                target += nearest.out_stride
                for place in range(rows, end, _ROW_BYTES):
                    _row_at(place).pixels += nearest.image_stride
            else:
                target = _find_rows(job_address, number, terms, rows)
            ahead = _row_at(end - _ROW_BYTES).pixels + nearest.image_stride
            while True:
                result = filled(job.neutral, pixel)
                left = right = pixels_at(job_address + _NEUTRAL, pixel)[0]
                for place in range(rows, others, 3 * _ROW_BYTES):
                    row = _row_at(place)
                    if row.exists:
                        term = read_vector(row.pixels + x, 0, pixel)
                        before, after = row.pixels + x - size, row.pixels + x + VECTOR
                    else:
                        term, before = filled(job.fill, pixel), job_address + _FILL
                        after = before
                    result = maximum(result, term) if dilates else minimum(result, term)
                    left = _better(left, pixels_at(before, pixel)[0], dilates)
                    right = _better(right, pixels_at(after, pixel)[0], dilates)
                if job.triples:
                    a, b = from_left(result, left), from_right(result, right)
                    result = (
                        maximum(maximum(result, a), b)
                        if dilates
                        else minimum(minimum(result, a), b)
                    )
                for place in range(others, end, _ROW_BYTES):
                    row = _row_at(place)
                    if row.exists:
                        term = read_vector(row.pixels + x + row.shift * size, 0, pixel)
                    else:
                        term = filled(job.fill, pixel)
                    result = maximum(result, term) if dilates else minimum(result, term)
                write_vector(target + x, result)
                for line in range(x, x + VECTOR, _CACHE_LINE):
                    prefetch(ahead + line)
                    prefetch(target + nearest.out_stride + line)
                if x == last:
                    break
                # All vectors but the first and the last are stored to whole cache lines.
                x = least(x + VECTOR - (target + x & _CACHE_LINE - size), last)
            for edge in range(2 * job.channels):
                x = edge if edge < job.channels else edge + job.width - 2 * job.channels
                best = pixels_at(job_address + _NEUTRAL, pixel)[0]
                for place in range(rows, end, _ROW_BYTES):
                    new = pixels_at(_address_at(job_address, _row_at(place), x, size), pixel)[0]
                    best = _better(best, new, dilates)
                pixels_at(target, pixel)[x] = best

    gather.__name__ += "_max" if dilates else "_min"
    return gather


@helper
def _better(best: Any, new: Any, dilates: bool) -> Any:
    return new if (new > best if dilates else new < best) or new != new else best


@helper
def _find_rows(job_address: int, number: int, terms: int, rows: int) -> int:
    """Notes each term's row of the image. Returns the address of the result's."""
    job, rest = _job_at(job_address), number
    target = job.out
    for term in range(job.terms):
        row = _row_at(rows + term * _ROW_BYTES)
        row.pixels, row.exists = job.image, 1
        row.shift = peek_word(terms + 8 * (term * (job.axes + 1) + job.axes))
    for place in range(job.axes):
        axis = _axis_at(job_address + _JOB_BYTES + place * _AXIS_BYTES)
        above = quotient(rest, axis.size)
        own, rest = rest - above * axis.size, above
        target += own * axis.out_stride
        for term in range(job.terms):
            row = _row_at(rows + term * _ROW_BYTES)
            index = own + peek_word(terms + 8 * (term * (job.axes + 1) + place))
            source = folded(index, axis.size, job.mode)
            row.pixels += source * axis.image_stride
            row.exists &= source == index or job.mode != CONSTANT
    return int(target)


@helper
def _address_at(job_address: int, row: Any, x: int, size: int) -> int:
    """Of a term's pixel, which may lie in the border."""
    job, index = _job_at(job_address), x + row.shift
    is_inside = 0 <= index < job.width
    if not row.exists or (job.mode == CONSTANT and not is_inside):
        return job_address + _FILL
    if not is_inside:
        index += job.left_fold if index < 0 else job.right_fold
    return int(row.pixels + index * size)
