"""The routines that move pixels between arrays and a tile's line, and apply the border rule."""

from enum import Enum, auto

import numpy as np

from morphchain.engines.cpu.frame import (
    AXIS_BYTES,
    VIEW_BYTES,
    axis_at,
    cursor_at,
    header_at,
    instruction_at,
    view_at,
)
from morphchain.engines.cpu.jit import Pixel, Routine
from morphchain.engines.cpu.memory import (
    add_atomically,
    copy_bytes,
    funnel,
    least,
    low_bits,
    most,
    peek,
    peek_word,
    pixels_at,
    poke,
    poke_word,
    quotient,
    size_of,
)
from morphchain.program.table import Mode

CONSTANT, NEAREST, REFLECT, MIRROR, WRAP = map(int, Mode)
OUTSIDE = -(1 << 62)


class Storage(Enum):
    """How an array holds its pixels."""

    PIXELS = auto()
    BITS = auto()
    SUMS = auto()


def enter_tile(frame: int, tile: int, _: Pixel) -> None:
    """Finds the tile, and maps each index of each input's axes to a byte offset or OUTSIDE."""
    header = header_at(frame)
    address = header.axes_end
    while address > header.axes:
        address -= AXIS_BYTES
        axis = axis_at(frame + address)
        rest = quotient(tile, axis.tiles)
        axis.corner = (tile - rest * axis.tiles) * axis.tile
        axis.tile = least(axis.tile, axis.extent - axis.corner)
        header.end += (axis.tile - 1) * axis.pitch
        tile = rest

    entries, views = frame + header.maps, header.views
    while views < header.target_view:
        axis, view = axis_at(frame + address), view_at(frame + views)
        view.start += axis.corner
        address += AXIS_BYTES
        if address == header.axes_end:
            address = header.axes
        # Of a contiguous row, only the border is looked up.
        copied = view.size if address == header.axes and view.stride == header.pixel_bytes else 0
        index, end = view.start, view.start + axis.padded
        while index < end:
            if 0 <= index < copied:
                index = copied
                continue
            source = least(most(index, 0), view.size - 1)
            if source != index and view.mode > NEAREST and view.size > 1:
                fold = 2 * view.size - (1 if view.mode == REFLECT else 2)
                period = view.size if view.mode == WRAP else fold + (view.mode == REFLECT)
                source = index % period
                source = source if source < view.size else fold - source
            outside = source != index and view.mode == CONSTANT
            poke_word(
                entries + 8 * (index - view.start), OUTSIDE if outside else source * view.stride
            )
            index += 1
        entries += 8 * axis.padded
        views += VIEW_BYTES


def _reading(packed: bool) -> Routine:
    def read(frame: int, instruction: int, pixel: Pixel) -> None:
        header, step, size = header_at(frame), instruction_at(instruction), size_of(pixel)
        start = header.position + step.lead
        end = least(start + header.chunk, header.end + step.overrun + step.lead)
        position = most(start, 0)
        # Unless a row follows: fetching an address that is not mapped is slow.
        header.next_read, header.read_gap = frame, 0
        while position < end:
            address, views, entries = frame + header.axes, frame + step.views, frame + step.maps
            row, x, inside = view_at(views).address, position, True
            while address < frame + header.axes_end - AXIS_BYTES:
                axis = axis_at(address)
                index = quotient(x, axis.pitch)
                x -= index * axis.pitch
                offset = peek_word(entries + 8 * index)
                inside &= offset != OUTSIDE
                row += offset
                address += AXIS_BYTES
                views += VIEW_BYTES
                entries += 8 * axis.padded

            view, first = view_at(views), position - x - start  # the row's place in the chunk
            stop = least(axis_at(address).padded, x + end - position)
            position += stop - x
            copied = view.size if inside and view.stride == size else 0
            while x < stop:
                index = view.start + x
                if packed:
                    at = row + (index >> 6) * 8
                    low = peek_word(at) if 0 <= index & -64 < copied else 0
                    high = peek_word(at + 8) if 0 <= (index & -64) + 64 < copied else 0
                    word = funnel(high, low, index)
                    if not 0 <= index <= copied - 64:
                        beyond = ~low_bits(copied - index) | low_bits(-index)
                        word = word & ~beyond | beyond & -view.fill
                        lane = 0 if inside and view.mode != CONSTANT else 64
                        while lane < 64:
                            if beyond >> lane & 1:
                                bit = peek_word(entries + 8 * (x + lane))
                                word |= (peek_word(row + (bit >> 6) * 8) >> (bit & 63) & 1) << lane
                            lane += 1
                    poke_word(frame + step.head + (first + x >> 3), word)
                    x += 64
                elif 0 <= index < copied:
                    count = least(copied - index, stop - x)
                    copy_bytes(
                        frame + step.head + (first + x) * size, row + index * size, count * size
                    )
                    header.next_read = row + (index + count) * size
                    last = least(view.start + axis_at(address).padded, copied)
                    header.read_end = row + last * size
                    header.read_stride = view_at(views - VIEW_BYTES).stride
                    header.read_gap = header.read_stride - (last - most(view.start, 0)) * size
                    x += count
                else:
                    # The whole stretch of border at once, with the tables' words in registers.
                    until = least(x - index, stop) if index < 0 < copied else stop
                    line, fill = frame + step.head + first * size, view.fill
                    while x < until:
                        offset = peek_word(entries + 8 * x) if inside else OUTSIDE
                        poke(
                            line + x * size,
                            fill if offset == OUTSIDE else peek(row + offset, pixel),
                            pixel,
                        )
                        x += 1

    read.__name__ += "_packed" * packed
    return read


def _writing(storage: Storage) -> Routine:
    packed, summed = storage is Storage.BITS, storage is Storage.SUMS

    def write(frame: int, instruction: int, pixel: Pixel) -> None:
        """Copies the pixels that are no halo to their places in the target."""
        header, size = header_at(frame), size_of(pixel)
        position, chunk = (
            header.position,
            frame + cursor_at(frame + instruction_at(instruction).cursors).at,
        )
        end = least(position + header.chunk, header.end)
        header.next_write, header.write_gap = chunk, 0
        while position < end:
            address, views = frame + header.axes, frame + header.target_view
            target, x, inside = view_at(views).address, position, True
            while True:
                axis, stride = axis_at(address), view_at(views).stride
                address += AXIS_BYTES
                views += VIEW_BYTES
                if address == frame + header.axes_end:
                    break
                index = quotient(x, axis.pitch)
                x -= index * axis.pitch
                inside &= index < axis.tile
                target += (axis.corner + index) * stride

            done = position - header.position
            count = least(axis.tile - x, end - position) if inside else 0
            position += axis.padded - x
            if packed:
                target, source = target + (axis.corner + x >> 3), chunk + (done >> 3)
                while count > 0:
                    poke_word(target, peek_word(source) & low_bits(count))
                    target, source, count = target + 8, source + 8, count - 64
            elif summed:
                total = np.uint32(0)  # a chunk's sum fits, and narrow lanes add more at a time
                pixels = pixels_at(chunk + done * size, pixel)
                for index in range(count):
                    total = np.uint32(total + pixels[index])
                if count > 0:
                    add_atomically(target, total)
            else:
                target, source = target + (axis.corner + x) * stride, chunk + done * size
                if stride == size and count > 0:
                    copy_bytes(target, source, count * size)
                    header.next_write, count = target + count * size, 0
                    header.write_end = target + (axis.tile - x) * size
                    header.write_stride = view_at(views - 2 * VIEW_BYTES).stride
                    header.write_gap = header.write_stride - axis.tile * size
                while count > 0:
                    poke(target, peek(source, pixel), pixel)
                    target, source, count = target + stride, source + size, count - 1

    write.__name__ += f"_{storage.name.lower()}"
    return write


# Numba compiles only the branch that applies.
READ = {Storage.PIXELS: _reading(False), Storage.BITS: _reading(True)}
WRITE = {storage: _writing(storage) for storage in Storage}
