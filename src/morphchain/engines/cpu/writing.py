"""The routines that take a chunk of the result from a tile's line."""

import numpy as np

from morphchain.engines.cpu.blocks import unpack_word
from morphchain.engines.cpu.frame import (
    AXIS_BYTES,
    VIEW_BYTES,
    Storage,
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


def _writing(storage: Storage) -> Routine:
    packed, summed = storage is Storage.BITS, storage is Storage.SUMS
    bools, counted = storage is Storage.BOOLS, storage is Storage.COUNTS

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
            elif counted:
                ones, source = 0, chunk + (done >> 3)
                while count > 0:
                    ones += count_bits(peek_word(source) & low_bits(count))
                    source, count = source + 8, count - 64
                if ones:
                    add_atomically(target, ones)
            else:
                target += (axis.corner + x) * stride
                source = chunk + (done >> 3 if bools else done * size)
                if stride == size and count > 0:
                    header.next_write = target + count * size
                    header.write_end = target + (axis.tile - x) * size
                    header.write_stride = view_at(views - 2 * VIEW_BYTES).stride
                    header.write_gap = header.write_stride - axis.tile * size
                    while bools and count >= 64:
                        unpack_word(target, source)
                        target, source, count = target + 64, source + 8, count - 64
                    if bools:
                        unpack_word(frame + header.slots, source)
                        source = frame + header.slots
                    copy_bytes(target, source, count * size)
                    count = 0
                index = 0
                while index < count:
                    if bools:
                        poke(target, peek(source + (index >> 3), pixel) >> (index & 7) & 1, pixel)
                    else:
                        poke(target, peek(source + index * size, pixel), pixel)
                    target, index = target + stride, index + 1

    write.__name__ += f"_{storage.name.lower()}"
    return write


# Numba compiles only the branch that applies.
WRITE = {storage: _writing(storage) for storage in Storage}
