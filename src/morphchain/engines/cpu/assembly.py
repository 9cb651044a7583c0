"""Writes a schedule out as the template of a frame."""

from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.engines.cpu import decisions
from morphchain.engines.cpu.blocks import BLOCK
from morphchain.engines.cpu.frame import CURSOR, GUARD, HEADER, INSTRUCTION, Storage
from morphchain.engines.cpu.jit import Routine, compiled
from morphchain.engines.cpu.maps import enter_tile
from morphchain.engines.cpu.reading import READ
from morphchain.engines.cpu.rings import place_rings
from morphchain.engines.cpu.steps import COMBINE, PREFETCH_INTERVAL
from morphchain.engines.cpu.writing import WRITE
from morphchain.engines.packed import WORD_BITS
from morphchain.engines.views import VIEW, depth_bits, in_every_lane
from morphchain.program.decisions import NODE, mean_path, selection, walk
from morphchain.program.parts import Reach
from morphchain.program.schedule import Read, Schedule, Value, round_up
from morphchain.program.table import Op, extremes

CACHE_LINE = 64
ANY_PIXEL = np.dtype(np.uint8)
# One test of a walk, for every pixel of a block, takes as long as this many nodes on the block.
_SELECTS_A_WALKED_TEST = 1500


def bits_in_ring(dtype: np.dtype[Any]) -> int:
    return 1 if dtype.kind == "b" else 8 * dtype.itemsize


class Template(NamedTuple):
    tables: "array[int]"  # all but the views, which follow them
    frame_bytes: int


def assemble(
    schedule: Schedule, dtype: np.dtype[Any], storage: Sequence[Storage], reaches: Sequence[Reach]
) -> Template:
    """`storage` is that of each input, and then the target's."""
    return _Assembler(schedule, dtype, storage, reaches).template()


class _Assembler:
    def __init__(
        self,
        schedule: Schedule,
        dtype: np.dtype[Any],
        storage: Sequence[Storage],
        reaches: Sequence[Reach],
    ) -> None:
        self.storage, self.reaches = storage, reaches
        self.schedule, self.dtype, self.bits = schedule, dtype, bits_in_ring(dtype)
        self.moved = np.dtype(f"u{dtype.itemsize}")  # what a pixel is to the routines that copy it
        self.inputs = sum(value.op is Op.EXTEND for value in schedule.values)
        terms = sum(len(value.reads) for value in schedule.values)

        self.size = HEADER.itemsize
        self.axes_at = self.reserve(schedule.axes.nbytes)
        # A carried value needs no instruction of its own, and saves its reader a term.
        self.carried = sum(value.carried for value in schedule.values)
        others = 1 - self.carried
        self.instructions_at = self.reserve((len(schedule.values) + others) * INSTRUCTION.itemsize)
        self.cursors_at = self.reserve((terms + others) * CURSOR.itemsize)
        self.nodes_at = self.reserve(
            sum(len(value.nodes) for value in schedule.values) * NODE.itemsize
        )
        self.view_bytes = len(schedule.axes) * VIEW.itemsize
        self.views_at = self.reserve((self.inputs + 1) * self.view_bytes)
        self.map_bytes = 8 * int(schedule.axes["padded"].sum())
        self.maps_at = self.reserve(self.inputs * self.map_bytes)
        self.places = place_rings(schedule, self.bits, self.reserve_ring)
        self.rings = [place.start for place in self.places]
        self.instructions: list[dict[str, int]] = []
        self.diagrams: list[NDArray[Any]] = []
        self.slots = 0
        self.cursors: list[tuple[int, ...]] = []

    def reserve(self, size: int) -> int:
        self.size += size
        return self.size - size

    def reserve_ring(self, size: int) -> int:
        self.size = round_up(self.size, CACHE_LINE)
        return self.reserve(size + GUARD)

    def template(self) -> Template:
        values, chunk = self.schedule.values, self.schedule.chunk
        first = 0
        for index, value in enumerate(values):
            if value.op is Op.EXTEND:
                self.read(index, value)
            elif value.carried:
                continue
            else:
                self.chain(range(first, index + 1))
            first = index + 1
        self.write(values[-1])

        prefetches = (
            (len(values) - self.inputs - self.carried) * chunk * self.bits // 8 // PREFETCH_INTERVAL
        )
        header = _rows(
            HEADER,
            [
                {
                    "tiles": self.schedule.tiles,
                    "table_bytes": self.maps_at,
                    "enter_tile": compiled(enter_tile, ANY_PIXEL).address,
                    "axes": self.axes_at,
                    "axes_end": self.instructions_at,
                    "instructions": self.instructions_at,
                    "instructions_end": self.cursors_at,
                    "views": self.views_at,
                    "target_view": self.views_at + self.inputs * self.view_bytes,
                    "maps": self.maps_at,
                    "pixel_bytes": self.dtype.itemsize,
                    "chunk": chunk,
                    "chunk_bytes": chunk * self.bits // 8,
                    "position": min(value.begin for value in values),
                    "end": 1,
                    "slots": self.reserve_ring(self.slots * BLOCK),
                    "lowest": in_every_lane(extremes(self.dtype)[0], self.dtype),
                    "highest": in_every_lane(extremes(self.dtype)[1], self.dtype),
                    "prefetch_step": -(-chunk * self.dtype.itemsize // prefetches),
                }
            ],
        )
        instructions = _rows(INSTRUCTION, self.instructions)
        tables = [
            header,
            self.schedule.axes,
            instructions,
            np.array(self.cursors, CURSOR),
            *self.diagrams,
        ]
        return Template(array("q", b"".join(table.tobytes() for table in tables)), self.size)

    def read(self, index: int, value: Value) -> None:
        self.emit(READ[self.storage[index]], self.moved, value, self.rings[index], [])
        (*_, low), (*_, high) = self.reaches[index]
        self.instructions[-1].update(
            lead=value.lead - value.first,
            views=self.views_at + index * self.view_bytes,
            maps=self.maps_at + index * self.map_bytes,
            unused=low % WORD_BITS,
            halo=high - low,
        )

    def chain(self, links: range) -> None:
        """One instruction for steps that hand their result on in registers."""
        values = [self.schedule.values[index] for index in links]
        begin = min(value.begin for value in values)
        overrun = max(value.last - value.lead for value in values)
        whole = values[-1]._replace(begin=begin, last=values[-1].lead + overrun)
        cursors = [self.cursor(whole, read) for read in values[0].reads]
        for carried, value in zip(links, values[1:], strict=False):
            _, older, *others = sorted(
                value.reads, key=lambda read: (read.source != carried, read.delay)
            )
            head = self.cursor(whole, Read(carried, 0, 0))[0]
            cursors += [
                self.cursor(whole, older, head),
                *(self.cursor(whole, read) for read in others),
            ]
        self.compute(whole, self.rings[links[-1]], cursors)

    def compute(self, value: Value, ring: int, cursors: list[tuple[int, ...]]) -> None:
        if value.op is not Op.SELECT:
            self.emit(COMBINE[value.op, value.has_heights], self.dtype, value, ring, cursors)
            return
        routine: Routine
        if self.bits == 1 and mean_path(value.nodes) * _SELECTS_A_WALKED_TEST < len(value.nodes):
            routine, table = decisions.walk, walk(value.nodes)
        else:
            routine, (table, slots) = decisions.select, selection(value.nodes)
            self.slots = max(self.slots, slots)
            for column in ("low", "high", "target"):
                table[column] *= BLOCK
        start = self.nodes_at + sum(diagram.nbytes for diagram in self.diagrams)
        self.diagrams.append(table)
        self.emit(routine, self.dtype, value, ring, cursors)
        self.instructions[-1].update(nodes=start, nodes_end=start + table.nbytes)

    def write(self, result: Value) -> None:
        ring = self.rings[-1]
        self.emit(WRITE[self.storage[-1]], self.moved, result, ring, [(ring, 0, 0, 0, 0, 0)])

    def cursor(self, reader: Value, read: Read, head: int = 0) -> tuple[int, ...]:
        start, size, phase = self.places[read.source]
        at, skipped_bits = divmod(
            ((reader.begin - read.delay) * self.bits + 8 * phase) % (8 * size), 8
        )
        return (
            start + at,
            skipped_bits,
            start + size,
            size,
            depth_bits(read.height, self.dtype),
            head,
        )

    def emit(
        self,
        routine: Routine,
        dtype: np.dtype[Any],
        value: Value,
        ring: int,
        cursors: list[tuple[int, ...]],
    ) -> None:
        length, bits = value.length, self.bits
        first_cursor = self.cursors_at + len(self.cursors) * CURSOR.itemsize
        self.cursors += cursors
        self.instructions.append(
            {
                "routine": compiled(routine, dtype).address,
                "begin": value.begin,
                "overrun": value.last - value.lead,
                "head": ring + value.begin % length * bits // 8,
                "advance": self.schedule.chunk * bits // 8,
                "ring": ring,
                "ring_end": ring + length * bits // 8,
                "cursors": first_cursor,
                "cursors_end": first_cursor + len(cursors) * CURSOR.itemsize,
            }
        )


def _rows(table: np.dtype[Any], rows: list[dict[str, int]]) -> NDArray[Any]:
    return np.array([tuple(row.get(name, 0) for name in table.names or ()) for row in rows], table)
