"""Writes a schedule out as the template of a workspace."""

from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.jit import Routine, compiled
from morphchain.compiling.vectors import VECTOR
from morphchain.engines.cpu import selecting
from morphchain.engines.cpu.border_maps import enter_strip
from morphchain.engines.cpu.line_passes import PASS_ALONG
from morphchain.engines.cpu.reading import READ
from morphchain.engines.cpu.rings import place_rings
from morphchain.engines.cpu.schedule import Read, Schedule, Value
from morphchain.engines.cpu.stencils import COMBINE
from morphchain.engines.cpu.workspace import CURSOR, GUARD, HEADER, PASS, PASS_BYTES, TASK, Storage
from morphchain.engines.cpu.writing import WRITE
from morphchain.engines.operands import VIEW, depth_bits, in_every_lane
from morphchain.engines.packed import WORD_BITS
from morphchain.program.line import round_up
from morphchain.program.node_tables import NODE, mean_path, selection, walk
from morphchain.program.parts import Reach
from morphchain.program.table import Op, extremes

CACHE_LINE = 64
ANY_PIXEL = np.dtype(np.uint8)
# One test of a walk, for every pixel of a vector, takes as long as this many nodes on the vector.
_SELECTS_A_WALKED_TEST = 1500
_BYTES_A_TURN = 1 << 30  # read by the stencils, between two chances for Ctrl-C


_Row = dict[str, int]  # of a table, by the names of its columns. The others are 0.


def bits_in_ring(dtype: np.dtype[Any]) -> int:
    return 1 if dtype.kind == "b" else 8 * dtype.itemsize


class Template(NamedTuple):
    tables: "array[int]"  # all but the views, which follow them
    workspace_bytes: int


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
        # A carried value needs no task of its own, and saves its reader a term.
        self.carried = sum(value.carried for value in schedule.values)
        extra = 1 - self.carried  # writing the result takes one of each
        tasks = len(schedule.values) + sum(bool(value.passes) for value in schedule.values)
        self.tasks_at = self.reserve((tasks + extra) * TASK.itemsize)
        self.cursors_at = self.reserve((terms + extra) * CURSOR.itemsize)
        self.passes_at = self.reserve(sum(len(v.passes) for v in schedule.values) * PASS_BYTES)
        self.nodes_at = self.reserve(
            sum(len(value.nodes) for value in schedule.values) * NODE.itemsize
        )
        self.view_bytes = len(schedule.axes) * VIEW.itemsize
        self.views_at = self.reserve((self.inputs + 1) * self.view_bytes)
        self.map_bytes = 8 * int(schedule.axes["padded"].sum())
        self.maps_at = self.reserve(self.inputs * self.map_bytes)
        self.places = place_rings(schedule, self.bits, self.reserve_ring)
        self.rings = [place.start for place in self.places]
        self.tasks: list[_Row] = []
        self.diagrams: list[NDArray[Any]] = []
        self.slots = 0
        self.cursors: list[_Row] = []
        self.passes: list[_Row] = []

    def reserve(self, size: int) -> int:
        self.size += size
        return self.size - size

    def reserve_ring(self, size: int) -> int:
        self.size = round_up(self.size, CACHE_LINE)
        return self.reserve(size + GUARD)

    def template(self) -> Template:
        values, first = self.schedule.values, 0
        for index, value in enumerate(values):
            if value.op is Op.EXTEND:
                self.read(index, value)
            elif value.carried:
                continue
            else:
                self.chain(range(first, index + 1))
            if value.passes:
                self.pass_along(value)
            first = index + 1
        self.write(values[-1])

        header = table_of(HEADER, [self.header()])
        tasks, cursors = table_of(TASK, self.tasks), table_of(CURSOR, self.cursors)
        passes = table_of(PASS, self.passes)
        tables = [header, self.schedule.axes, tasks, cursors, passes, *self.diagrams]
        return Template(array("q", b"".join(table.tobytes() for table in tables)), self.size)

    def header(self) -> _Row:
        values, segment = self.schedule.values, self.schedule.segment
        segment_bytes = segment * self.bits // 8
        computing = len(values) - self.inputs - self.carried
        # A round fetches each cache line of a segment: not all processors fetch them in pairs.
        vectors, fetched = computing * segment_bytes // VECTOR, segment * self.dtype.itemsize
        prefetches = -(-fetched // (CACHE_LINE * vectors))
        if self.bits == 1:  # a vector stands for so many lines that asking for all only slows it
            prefetches = min(prefetches, VECTOR // (2 * CACHE_LINE))
        nodes = sum(map(len, self.diagrams))
        lowest, highest = (in_every_lane(pixel, self.dtype) for pixel in extremes(self.dtype))
        return {
            "strips": self.schedule.strips,
            "table_bytes": self.maps_at,
            "enter_strip": compiled(enter_strip, ANY_PIXEL).address,
            "axes": self.axes_at,
            "axes_end": self.tasks_at,
            "tasks": self.tasks_at,
            "tasks_end": self.cursors_at,
            "views": self.views_at,
            "target_view": self.views_at + self.inputs * self.view_bytes,
            "maps": self.maps_at,
            "pixel_bytes": self.dtype.itemsize,
            "segment": segment,
            "segment_bytes": segment_bytes,
            "position": min(value.begin for value in values),
            "end": 1,
            "rounds_a_turn": max(_BYTES_A_TURN // (len(self.cursors) + nodes) // segment_bytes, 1),
            "slots": self.reserve_ring(self.slots * VECTOR),
            "lowest": lowest,
            "highest": highest,
            "prefetches": prefetches,
            "prefetch_step": -(-fetched // (prefetches * vectors)),
        }

    def read(self, index: int, value: Value) -> None:
        self.emit(READ[self.storage[index]], self.moved, value, self.rings[index], [])
        (*_, low), (*_, high) = self.reaches[index]
        self.tasks[-1].update(
            lead=value.lead - value.first,
            views=self.views_at + index * self.view_bytes,
            maps=self.maps_at + index * self.map_bytes,
            unused=low % WORD_BITS,
            halo=high - low,
        )

    def chain(self, links: range) -> None:
        """One task for stencils that hand their result on in registers."""
        values = [self.schedule.values[index] for index in links]
        begin = min(value.begin for value in values)
        overrun = max(value.last - value.lead for value in values)
        whole = values[-1]._replace(begin=begin, last=values[-1].lead + overrun)
        cursors = [self.cursor(whole, read) for read in values[0].reads]
        for carried, value in zip(links, values[1:], strict=False):
            _, older, *others = sorted(
                value.reads, key=lambda read: (read.source != carried, read.delay)
            )
            head = self.cursor(whole, Read(carried, delay=0, height=0))["at"]
            cursors += [
                self.cursor(whole, older, head),
                *(self.cursor(whole, read) for read in others),
            ]
        self.compute(whole, self.rings[links[-1]], cursors)

    def compute(self, value: Value, ring: int, cursors: list[_Row]) -> None:
        if value.op is not Op.SELECT:
            self.emit(COMBINE[value.op, value.has_heights], self.dtype, value, ring, cursors)
            return
        routine: Routine
        if self.bits == 1 and mean_path(value.nodes) * _SELECTS_A_WALKED_TEST < len(value.nodes):
            routine, table = selecting.walk, walk(value.nodes)
        else:
            routine, (table, slots) = selecting.select, selecting.in_bytes(selection(value.nodes))
            self.slots = max(self.slots, slots)
        start = self.nodes_at + sum(diagram.nbytes for diagram in self.diagrams)
        self.diagrams.append(table)
        self.emit(routine, self.dtype, value, ring, cursors)
        self.tasks[-1].update(nodes=start, nodes_end=start + table.nbytes)

    def pass_along(self, value: Value) -> None:
        """A task that follows the last one round its ring, and goes on until it has caught up."""
        maker, size = self.tasks[-1], self.dtype.itemsize
        first, at = self.passes_at + len(self.passes) * PASS_BYTES, maker["head"] - maker["ring"]
        for step, points, due in value.passes:
            self.passes.append({"step": step * size, "points": points, "at": at, "due": due * size})
        own = {
            "routine": compiled(PASS_ALONG[value.op], self.dtype).address,
            "overrun": maker["overrun"] + value.lag,
            "cursors": first,
            "cursors_end": first + len(value.passes) * PASS_BYTES,
        }
        self.tasks.append(maker | own)

    def write(self, result: Value) -> None:
        ring = self.rings[-1]
        self.emit(WRITE[self.storage[-1]], self.moved, result, ring, [{"at": ring}])

    def cursor(self, reader: Value, read: Read, head: int = 0) -> _Row:
        start, size, phase = self.places[read.source]
        at, skipped_bits = divmod(
            ((reader.begin - read.delay) * self.bits + 8 * phase) % (8 * size), 8
        )
        return {
            "at": start + at,
            "skipped_bits": skipped_bits,
            "end": start + size,
            "length": size,
            "depth": depth_bits(read.height, self.dtype),
            "head": head,
        }

    def emit(
        self,
        routine: Routine,
        dtype: np.dtype[Any],
        value: Value,
        ring: int,
        cursors: list[_Row],
    ) -> None:
        length, bits = value.length, self.bits
        first_cursor = self.cursors_at + len(self.cursors) * CURSOR.itemsize
        self.cursors += cursors
        self.tasks.append(
            {
                "routine": compiled(routine, dtype).address,
                "begin": value.begin,
                "overrun": value.last - value.lead,
                "head": ring + value.begin % length * bits // 8,
                "advance": self.schedule.segment * bits // 8,
                "ring": ring,
                "ring_end": ring + length * bits // 8,
                "cursors": first_cursor,
                "cursors_end": first_cursor + len(cursors) * CURSOR.itemsize,
            }
        )


def table_of(table: np.dtype[Any], rows: list[_Row]) -> NDArray[Any]:
    return np.array([tuple(row.get(name, 0) for name in table.names or ()) for row in rows], table)
