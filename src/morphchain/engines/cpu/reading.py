"""The routines that bring a chunk of an array onto a tile's line."""

from morphchain.engines.cpu.blocks import pack_word
from morphchain.engines.cpu.frame import (
    AXIS_BYTES,
    VIEW_BYTES,
    Storage,
    axis_at,
    header_at,
    instruction_at,
    view_at,
)
from morphchain.engines.cpu.jit import Pixel, Routine
from morphchain.engines.cpu.maps import CONSTANT, OUTSIDE
from morphchain.engines.cpu.memory import (
    copy_bytes,
    funnel,
    least,
    low_bits,
    most,
    peek,
    peek_word,
    poke,
    poke_word,
    quotient,
    size_of,
)


def _reading(storage: Storage) -> Routine:
    packed, bools = storage is Storage.BITS, storage is Storage.BOOLS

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
                elif bools and not 0 <= index <= copied - 64:
                    word, lane = 0, most(step.unused - x, 0)
                    lanes = least(step.unused + step.halo + axis_at(address).tile - x, 64)
                    while lane < lanes:
                        offset = index + lane
                        if 0 <= offset < copied:  # by way of a copy, as the row may end the array
                            count, spare = least(copied - offset, 64 - lane), frame + header.slots
                            copy_bytes(spare, row + offset, count)
                            pack_word(spare, spare)
                            word |= (peek_word(spare) & low_bits(count)) << lane
                            lane += count
                            continue
                        offset = peek_word(entries + 8 * (x + lane)) if inside else OUTSIDE
                        bit = view.fill if offset == OUTSIDE else peek(row + offset, pixel)
                        word |= least(bit, 1) << lane
                        lane += 1
                    poke_word(frame + step.head + (first + x >> 3), word)
                    x += 64
                elif 0 <= index < copied:
                    count = least(copied - index, stop - x + 63 * bools)
                    if bools:
                        count &= -64
                        words, at = frame + step.head + (first + x >> 3), row + index
                        while at < row + index + count:
                            pack_word(words, at)
                            words, at = words + 8, at + 64
                    else:
                        line = frame + step.head + (first + x) * size
                        copy_bytes(line, row + index * size, count * size)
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

    read.__name__ += f"_{storage.name.lower()}"
    return read


# Numba compiles only the branch that applies.
READ = {storage: _reading(storage) for storage in (Storage.PIXELS, Storage.BITS, Storage.BOOLS)}
