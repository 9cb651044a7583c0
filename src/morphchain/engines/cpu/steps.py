"""The routines that compute one chunk of a step."""

from morphchain.engines.cpu.blocks import (
    BLOCK,
    agree,
    exclusive_or,
    fill,
    lowered,
    maximum,
    minimum,
    raised,
    read_block,
    subtract,
    write_block,
)
from morphchain.engines.cpu.frame import (
    CURSOR_BYTES,
    READS_AHEAD,
    WRITES_AHEAD,
    ahead_at,
    cursor_at,
    header_at,
    instruction_at,
)
from morphchain.engines.cpu.jit import Pixel, Routine
from morphchain.engines.cpu.memory import prefetch
from morphchain.program.table import GATHERING, Op

MIN, MAX, SUBTRACT, FILL, AGREE = map(int, (Op.MIN, Op.MAX, Op.SUBTRACT, Op.FILL, Op.AGREE))

PREFETCH_INTERVAL = 128  # bytes computed


def _combining(op: int, heights: bool) -> Routine:
    carries = op in GATHERING and not heights

    def combine(frame: int, instruction: int, pixel: Pixel) -> None:
        header, step = header_at(frame), instruction_at(instruction)
        first, last = frame + step.cursors, frame + step.cursors_end - CURSOR_BYTES
        target = frame + step.head
        end = target + header.chunk_bytes
        while target < end:
            address = first
            cursor = cursor_at(address)
            block = read_block(frame + cursor.at, cursor.skipped_bits, pixel)
            if heights:
                block = raised(block, cursor.depth) if op == MIN else lowered(block, cursor.depth)
            while True:
                at = cursor.at + BLOCK
                cursor.at = at - (cursor.length & (cursor.end - 1 - at) >> 63)
                if address == last:
                    break
                address += CURSOR_BYTES
                cursor = cursor_at(address)
                other = read_block(frame + cursor.at, cursor.skipped_bits, pixel)
                if carries and cursor.head:
                    head, ring = cursor.head, cursor.end - cursor.length
                    write_block(frame + head, block)
                    if head == ring:
                        write_block(frame + cursor.end, block)
                    cursor.head = head + BLOCK if head + BLOCK < cursor.end else ring
                if op == MIN:
                    block = minimum(block, raised(other, cursor.depth) if heights else other)
                elif op == MAX:
                    block = maximum(block, lowered(other, cursor.depth) if heights else other)
                elif op == FILL:
                    block = fill(block, other) if address == last else maximum(block, other)
                elif op == AGREE:
                    block = agree(block, other)
                elif op == SUBTRACT:
                    block = subtract(block, other)
                else:
                    block = exclusive_or(block, other)
            write_block(target, block)
            target += BLOCK
            # Main memory is fetched a little at a time, while the steps keep the core busy.
            for place in range(READS_AHEAD, WRITES_AHEAD + 1, WRITES_AHEAD - READS_AHEAD):
                ahead = ahead_at(frame + place)
                for _ in range(BLOCK // PREFETCH_INTERVAL):
                    prefetch(ahead.at)
                    ahead.at += header.prefetch_step
                if ahead.at >= ahead.end:
                    ahead.at += ahead.gap
                    ahead.end += ahead.stride

    combine.__name__ = f"combine_{Op(op).name.lower()}{'_heights' * heights}"
    return combine


COMBINE = {
    (op, heights): _combining(int(op), heights)
    for op in (Op.MIN, Op.MAX, Op.SUBTRACT, Op.XOR, Op.FILL, Op.AGREE)
    for heights in (False, True)
}
