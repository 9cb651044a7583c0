"""The routine that gathers a value along periodic lines, in the ring where it lies.

A pass takes a column one register wide, and goes down its line with van Herk's (1992) running
minima in registers. Each pixel is then loaded once and stored once, however long the line is.
The lines of a value follow each other through a batch of rows, which stays in the cache.
"""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from morphchain.compiling.jit import Pixel, Routine, intrinsic
from morphchain.compiling.memory import (
    WORD,
    copy_bytes,
    least,
    load,
    most,
    quotient,
    size_of,
    store,
)
from morphchain.compiling.vectors import REGISTER, VECTOR, extreme, register_type, splat
from morphchain.engines.cpu.workspace import PASS_BYTES, header_at, pass_at, task_at
from morphchain.program.table import Op

MOST_POINTS = 16  # of a line: each takes a register, and each length has code of its own


def _passing(op: Op) -> Routine:
    is_minimum = op is Op.MIN

    def pass_along(workspace: int, task_address: int, pixel: Pixel) -> None:
        task, arrived = task_at(task_address), header_at(workspace).segment_bytes
        ring, end = workspace + task.ring, workspace + task.ring_end
        address = workspace + task.cursors
        while address < workspace + task.cursors_end:
            line = pass_at(address)
            line.waiting += arrived
            if line.waiting < line.due:
                return
            step = line.step
            left = quotient(line.waiting, step) - line.points + 1
            arrived = left * step
            line.waiting -= arrived
            while left:
                start = ring + line.at
                steps = least(left, quotient(end - start + step - 1, step))
                # What lies across the ring's end is worked on in a copy that follows it.
                done = start + steps * step
                copy_bytes(end, ring, most(done + (line.points - 1) * step - end, 0))
                column = start
                while column < start + step:
                    width = quotient(start + step - column, size_of(pixel))
                    _go_down(column, step, steps, line.points, width, is_minimum, pixel)
                    column += REGISTER
                if done >= end:
                    copy_bytes(ring, end, done - end)
                line.at = done - (end if done >= end else ring)
                left -= steps
            copy_bytes(end, ring, VECTOR)
            address += PASS_BYTES

    pass_along.__name__ += f"_{op.name.lower()}"
    return pass_along


@intrinsic
def _go_down(
    _: Any, at: Any, step: Any, steps: Any, points: Any, width: Any, is_minimum: Any, pixel: Any
) -> Any:
    """Replaces the first `width` pixels of some registers by the extreme of their next `points`."""
    if not isinstance(is_minimum, types.BooleanLiteral):
        return None  # Numba then asks again, with the value

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        at, step, steps, points, width, *_ = arguments
        column = _Column(builder, register_type(pixel.dtype), at, step, steps, width)
        best = partial(extreme, builder, pixel.dtype, comparison="><"[is_minimum.literal_value])
        lengths = builder.switch(points, column.finished)
        for count in range(2, MOST_POINTS + 1):
            lengths.add_case(WORD(count), block := builder.append_basic_block())
            builder.position_at_end(block)
            column.go_down(count, best)
        builder.position_at_end(column.finished)

    return types.void(*[types.int64] * 5, is_minimum, pixel), emit


class _Column:
    """Writes the instructions for one column. Numba cannot unroll a loop over registers."""

    def __init__(self, builder: Any, kind: Any, at: Any, step: Any, steps: Any, width: Any) -> None:
        self.builder, self.kind, self.step = builder, kind, step
        self.reading, self.writing = (cgutils.alloca_once_value(builder, at) for _ in range(2))
        self.end = builder.add(at, builder.mul(steps, step))
        lanes = ir.VectorType(WORD, kind.count)
        self.is_wide = builder.icmp_signed(">=", width, WORD(kind.count))
        self.own = builder.icmp_signed(
            "<", lanes(list(range(kind.count))), splat(builder, width, lanes)
        )
        self.finished = builder.append_basic_block()

    def go_down(self, points: int, best: Any) -> None:
        builder = self.builder
        block = [cgutils.alloca_once_value(builder, self.read()) for _ in range(points - 1)]
        builder.branch(loop := builder.append_basic_block())
        builder.position_at_end(loop)
        tails = [builder.load(block[-1])]  # from each place in the last block to its end
        for place in block[-2::-1]:
            tails.append(best(tails[-1], builder.load(place)))
        head = self.read()
        for place in block:
            self.write(best(head, tails.pop()))
            builder.store(pixels := self.read(), place)
            head = best(head, pixels)
        self.write(head)
        builder.branch(loop)

    def advance(self, cursor: Any) -> Any:
        self.builder.store(self.builder.add(at := self.builder.load(cursor), self.step), cursor)
        return at

    def read(self) -> Any:
        return load(self.builder, self.advance(self.reading), self.kind)

    def write(self, pixels: Any) -> None:
        builder, at = self.builder, self.advance(self.writing)
        with builder.if_else(self.is_wide, likely=True) as (wide, narrow):
            with wide:
                store(builder, at, pixels)
            with narrow:
                store(builder, at, builder.select(self.own, pixels, load(builder, at, self.kind)))
        is_last = builder.icmp_signed("==", builder.load(self.writing), self.end)
        builder.cbranch(is_last, self.finished, going_on := builder.append_basic_block())
        builder.position_at_end(going_on)


PASS_ALONG = {op: _passing(op) for op in (Op.MIN, Op.MAX)}
