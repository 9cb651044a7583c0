"""The routines that move pixels between arrays and a tile's line, and apply the border rule."""

from morphchain.engines.cpu.frame import (
    AXIS_BYTES,
    VIEW_BYTES,
    axis_at,
    cursor_at,
    header_at,
    instruction_at,
    view_at,
)
from morphchain.engines.cpu.jit import Pixel
from morphchain.engines.cpu.memory import (
    copy_bytes,
    least,
    most,
    peek,
    peek_word,
    poke,
    poke_word,
    quotient,
    size_of,
)
from morphchain.program.table import Mode

CONSTANT, NEAREST, REFLECT, MIRROR, WRAP = map(int, Mode)
OUTSIDE = -(1 << 62)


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


def read_chunk(frame: int, instruction: int, pixel: Pixel) -> None:
    header, step, size = header_at(frame), instruction_at(instruction), size_of(pixel)
    position = header.position + step.lead
    origin = frame + step.head - position * size
    end = least(position + header.chunk, header.end + step.overrun + step.lead)
    position = most(position, 0)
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

        view, line = view_at(views), origin + (position - x) * size
        stop = least(axis_at(address).padded, x + end - position)
        position += stop - x
        copied = view.size if inside and view.stride == size else 0
        while x < stop:
            index = view.start + x
            if 0 <= index < copied:
                count = least(copied - index, stop - x)
                copy_bytes(line + x * size, row + index * size, count * size)
                header.next_read = row + (index + count) * size
                x += count
            else:
                offset = peek_word(entries + 8 * x) if inside else OUTSIDE
                bits = view.fill if offset == OUTSIDE else peek(row + offset, pixel)
                poke(line + x * size, bits, pixel)
                x += 1


def write_chunk(frame: int, instruction: int, pixel: Pixel) -> None:
    """Copies the pixels that are no halo to their places in the target."""
    header, size = header_at(frame), size_of(pixel)
    position = header.position
    origin = frame + cursor_at(frame + instruction_at(instruction).cursors).at - position * size
    end = least(position + header.chunk, header.end)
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

        target += (axis.corner + x) * stride
        source, count = origin + position * size, least(axis.tile - x, end - position)
        position += axis.padded - x
        if inside and stride == size and count > 0:
            copy_bytes(target, source, count * size)
            header.next_write = target + count * size
        elif inside:
            while count > 0:
                poke(target, peek(source, pixel), pixel)
                target += stride
                source += size
                count -= 1
