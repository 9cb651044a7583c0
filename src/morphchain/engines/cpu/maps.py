"""Where the pixels of a tile and its halo come from: the border rule, as a table."""

from morphchain.engines.cpu.frame import (
    AXIS_BYTES,
    VIEW_BYTES,
    axis_at,
    header_at,
    view_at,
)
from morphchain.engines.cpu.jit import Pixel
from morphchain.engines.cpu.memory import (
    least,
    most,
    poke_word,
    quotient,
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
