"""The routines that take a segment of the result from a strip's line, one row at a time."""

from typing import NamedTuple

import numpy as np

from morphchain.compiling.jit import Pixel, Routine, helper
from morphchain.compiling.memory import (
    add_atomically,
    copy_bytes,
    count_bits,
    least,
    low_bits,
    peek,
    peek_word,
    pixels_at,
    poke,
    poke_word,
    quotient,
    size_of,
)
from morphchain.compiling.vectors import unpack_word
from morphchain.engines.cpu.workspace import (
    AXIS_BYTES,
    VIEW_BYTES,
    Storage,
    axis_at,
    cursor_at,
    header_at,
    task_at,
    view_at,
)


class TargetRow(NamedTuple):
    """The pixels of a segment that go to one row of the target."""

    pixels: int  # the address of the target's row
    first: int  # the index there of the first pixel
    length: int  # how many there are
    remaining: int  # how many the strip has in this row, from the first on
    inner_view: int  # the address of the view of the target's last axis
    workspace: int


def _writing(storage: Storage) -> Routine:
    """As in reading, Numba compiles only the branch that applies."""
    holds_bits, holds_bools = storage is Storage.BITS, storage is Storage.BOOLS
    holds_sums, holds_counts = storage is Storage.SUMS, storage is Storage.COUNTS

    def write(workspace: int, task_address: int, pixel: Pixel) -> None:
        """Drops the pixels that are halo."""
        header = header_at(workspace)
        segment = workspace + cursor_at(workspace + task_at(task_address).cursors).at
        position, end = header.position, least(header.position + header.segment, header.end)
        header.write_at, header.write_gap = segment, 0
        while position < end:
            row, to_next_row = _row_at(workspace, position, end)
            done = position - header.position
            position += to_next_row
            if row.length <= 0:
                continue
            if holds_bits:
                _write_bits(row, segment + (done >> 3))
            elif holds_bools:
                _write_bools(row, segment + (done >> 3), pixel)
            elif holds_counts:
                _add_bits(row, segment + (done >> 3))
            elif holds_sums:
                _add_pixels(row, segment + done * size_of(pixel), pixel)
            else:
                _write_pixels(row, segment + done * size_of(pixel), pixel)

    write.__name__ += f"_{storage.name.lower()}"
    return write


@helper
def _row_at(workspace: int, position: int, end: int) -> tuple[TargetRow, int]:
    header = header_at(workspace)
    axes, view = workspace + header.axes, workspace + header.target_view
    pixels, x, is_in_strip = view_at(view).address, position, True
    while axes < workspace + header.axes_end - AXIS_BYTES:
        outer = axis_at(axes)
        index = quotient(x, outer.pitch)
        x -= index * outer.pitch
        is_in_strip &= index < outer.strip
        pixels += (outer.corner + index) * view_at(view).stride
        axes += AXIS_BYTES
        view += VIEW_BYTES
    axis = axis_at(axes)
    length = least(axis.strip - x, end - position) if is_in_strip else 0
    return TargetRow(
        pixels, axis.corner + x, length, axis.strip - x, view, workspace
    ), axis.padded - x


@helper
def _prefetch_after(row: TargetRow, size: int) -> None:
    header, start = header_at(row.workspace), row.pixels + row.first * size
    strip = axis_at(row.workspace + header.axes_end - AXIS_BYTES).strip
    header.write_at, header.write_end = start + row.length * size, start + row.remaining * size
    header.write_stride = view_at(row.inner_view - VIEW_BYTES).stride
    header.write_gap = header.write_stride - strip * size


# Each of the rest takes a row's pixels from the address `source` in the ring.


@helper
def _write_pixels(row: TargetRow, source: int, pixel: Pixel) -> None:
    size, stride = size_of(pixel), view_at(row.inner_view).stride
    target = row.pixels + row.first * stride
    if stride == size:
        _prefetch_after(row, size)
        copy_bytes(target, source, row.length * size)
    else:
        for x in range(row.length):
            poke(target + x * stride, peek(source + x * size, pixel), pixel)


@helper
def _write_bools(row: TargetRow, source: int, pixel: Pixel) -> None:
    stride = view_at(row.inner_view).stride
    target, x = row.pixels + row.first * stride, 0
    if stride == 1:
        _prefetch_after(row, 1)
        while x <= row.length - 64:
            unpack_word(target + x, source + (x >> 3))
            x += 64
        spare = row.workspace + header_at(row.workspace).slots  # the row may end the array
        unpack_word(spare, source + (x >> 3))
        copy_bytes(target + x, spare, row.length - x)
    else:
        while x < row.length:
            poke(target + x * stride, peek(source + (x >> 3), pixel) >> (x & 7) & 1, pixel)
            x += 1


@helper
def _write_bits(row: TargetRow, source: int) -> None:
    x = 0
    while x < row.length:
        word = peek_word(source + (x >> 3)) & low_bits(row.length - x)
        poke_word(row.pixels + (row.first + x >> 3), word)
        x += 64


@helper
def _add_pixels(row: TargetRow, source: int, pixel: Pixel) -> None:
    total = np.uint32(0)  # a segment's sum fits, and narrow numbers add more at a time
    pixels = pixels_at(source, pixel)
    for x in range(row.length):
        total = np.uint32(total + pixels[x])
    add_atomically(row.pixels, total)


@helper
def _add_bits(row: TargetRow, source: int) -> None:
    ones = x = 0
    while x < row.length:
        ones += count_bits(peek_word(source + (x >> 3)) & low_bits(row.length - x))
        x += 64
    if ones:
        add_atomically(row.pixels, ones)


WRITE = {storage: _writing(storage) for storage in Storage}
