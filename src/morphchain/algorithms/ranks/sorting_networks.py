"""Runs a sorting network on the CPU, row by row, reading the image where it lies."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.ranks.network_code import (
    LINES,
    MET_NAN,
    NEXT_ROW,
    REGISTER,
    RESULT,
    ROWS,
    code_for,
)
from morphchain.algorithms.shared.border_offsets import OUTSIDE, byte_offsets
from morphchain.algorithms.shared.neighbours import Table
from morphchain.compiling.bands import as_integers, bands_of, threads_for
from morphchain.compiling.jit import kernel
from morphchain.compiling.memory import call, quotient
from morphchain.compiling.threads import each
from morphchain.planning.ranks import Window
from morphchain.program.line import round_up
from morphchain.program.table import Border, Mode

_LONGEST_ROW = 1 << 16
_SEGMENT_BYTES = 2048
_SHORTEST_PITCH = 4096
_STAGGER = 192  # bytes, so that the lines fall into different sets of the cache
_COMPARISONS_A_PIXEL_OF_WORK = 100


def takes(image: NDArray[Any]) -> bool:
    return bool(REGISTER // image.itemsize <= image.shape[-1] <= _LONGEST_ROW)


def rank(
    image: NDArray[Any], out: NDArray[Any], window: Window, border: Border, workers: int | None
) -> bool:
    """Both arrays have one dtype, and no gaps along their rows. Returns whether it met NaN."""
    width, size = image.shape[-1], image.itemsize
    length = _segment_length(width, size, window.reach[-1], border.mode)
    needed = (min(2 * length, width) + 4 * window.reach[-1]) * size
    pitch = max(1 << needed.bit_length(), _SHORTEST_PITCH) + _STAGGER
    code = code_for(window, image.dtype, pitch)
    offsets = byte_offsets(image.shape, image.strides, window.reach, border.mode)
    constant = as_integers(np.full(width, border.fill, image.dtype))
    rows, met_nan = np.array([(*row, 0) for row in window.network.rows]), []
    arrays = image.ctypes.data, out.ctypes.data, np.array(out.shape), np.array(out.strides)

    def run(band: range) -> None:
        memory = np.empty(code.lines * pitch + _STAGGER, np.uint8)
        start = -(memory.ctypes.data + window.reach[-1] * size) % 64  # aligns the stores
        lines = np.ndarray((code.lines, pitch // size), constant.dtype, memory, start)
        table = np.zeros(ROWS + len(rows), np.int64)
        tables = *offsets, constant, rows, code.stages, code.columns, length, lines, table
        _run(band.start, band.stop, *arrays, *tables)
        met_nan.append(table[MET_NAN])

    weight = 1 + len(window.network.comparisons) // _COMPARISONS_A_PIXEL_OF_WORK
    threads = threads_for(image.size * weight, workers)
    each(run, bands_of(range(image.size // width), width, threads), threads)
    return any(met_nan)


def _segment_length(width: int, size: int, reach: int, mode: Mode) -> int:
    """Gives the pixels of a row that go through all stages together, so that they stay in cache.

    A border is read from the segment beside it, so one that wraps needs the whole row.
    """
    segments = max(width * size // _SEGMENT_BYTES, 1)
    length = round_up(-(-width // segments), REGISTER // size)
    is_enough = length >= 2 * max(reach, REGISTER // size) and mode is not Mode.WRAP
    return length if is_enough else width


@kernel
def _run(
    start: int,
    stop: int,
    image: int,
    out: int,
    shape: Table,
    out_strides: Table,
    offsets: Table,
    starts: Table,
    constant: Any,
    rows: Table,
    stages: Table,
    columns: int,
    length: int,
    lines: Any,
    table: Table,
) -> None:
    """The border along the rows is applied to the sorted columns, which is the same."""
    width, size, along = shape[-1], lines.itemsize, offsets[starts[-2] :]
    reach = (len(along) - width) // 2
    for row in range(start, stop):
        table[RESULT], rest = out, row
        for i in range(len(rows)):
            table[ROWS + i] = image
        for axis in range(len(shape) - 2, -1, -1):
            above = quotient(rest, shape[axis])
            index, rest = rest - above * shape[axis], above
            table[RESULT] += index * out_strides[axis]
            for i in range(len(rows)):
                table[ROWS + i] += offsets[starts[axis] + index + rows[i, axis]]
        for i in range(len(rows)):
            if table[ROWS + i] < OUTSIDE // 2:
                table[ROWS + i] = constant.ctypes.data
        table[NEXT_ROW] = table[ROWS + len(rows) - 1] + width * size
        left = read = 0
        while left < width:
            # The last segment takes a remainder of up to half its length along.
            right = left + length if left + length + length // 2 < width else width
            first = max(left - reach, 0)
            for i in range(len(rows)):
                table[ROWS + i] += (first - read) * size
            read = first
            table[LINES] = lines.ctypes.data + (first - left) * size
            call(stages[0], table.ctypes.data, (min(right + reach, width) - first) * size)
            table[LINES] = lines.ctypes.data
            first_place = 0 if left == 0 else reach
            last_place = 2 * reach if right == width else reach
            for place in range(first_place, last_place):
                x = place if place < reach else place + width
                source = reach + quotient(along[x], size) - left
                for line in range(columns):
                    lines[line, x - left] = lines[line, source] if along[x] >= 0 else constant[0]
            for stage in range(1, len(stages)):
                count = right - left + (2 * reach if stage < len(stages) - 1 else 0)
                call(stages[stage], table.ctypes.data, count * size)
            table[RESULT] += (right - left) * size
            table[NEXT_ROW] += (right - left) * size
            left = right
