"""The routines that compute one chunk of a SELECT step."""

from morphchain.engines.cpu.blocks import BLOCK, choose, filled, read_block, write_block
from morphchain.engines.cpu.frame import (
    CURSOR_BYTES,
    NODE_BYTES,
    cursor_at,
    header_at,
    instruction_at,
    node_at,
)
from morphchain.engines.cpu.jit import Pixel
from morphchain.engines.cpu.memory import peek_word, poke_word


def select(frame: int, instruction: int, pixel: Pixel) -> None:
    """All nodes on a block of pixels, with no branch on them. Slots are byte offsets."""
    header, step = header_at(frame), instruction_at(instruction)
    slots, nodes_end = frame + header.slots, frame + step.nodes_end
    write_block(slots, filled(header.lowest, pixel))
    write_block(slots + BLOCK, filled(header.highest, pixel))
    target = frame + step.head
    end = target + header.chunk_bytes
    while target < end:
        address = frame + step.nodes
        while address < nodes_end:
            term = node_at(address).term
            cursor = cursor_at(frame + step.cursors + term * CURSOR_BYTES)
            tested = read_block(frame + cursor.at, cursor.skipped_bits, pixel)
            at = cursor.at + BLOCK
            cursor.at = at if at < cursor.end else at - cursor.length
            while address < nodes_end and node_at(address).term == term:
                node = node_at(address)
                high = read_block(slots + node.high, 0, pixel)
                low = read_block(slots + node.low, 0, pixel)
                write_block(slots + node.target, choose(tested, high, low))
                address += NODE_BYTES
        write_block(target, read_block(slots + node_at(nodes_end - NODE_BYTES).target, 0, pixel))
        target += BLOCK


def walk(frame: int, instruction: int, _: Pixel) -> None:
    """From the root to a terminal for each packed pixel."""
    header, step = header_at(frame), instruction_at(instruction)
    cursors, node_0 = frame + step.cursors, frame + step.nodes - 2 * NODE_BYTES
    root = (step.nodes_end - step.nodes) // NODE_BYTES + 1
    target = frame + step.head
    end = target + header.chunk_bytes
    while target < end:
        word, lane = 0, 0
        while lane < 64:
            number = root
            while number > 1:
                node = node_at(node_0 + number * NODE_BYTES)
                cursor = cursor_at(cursors + node.term * CURSOR_BYTES)
                bit = cursor.skipped_bits + lane
                low, high = node.low, node.high
                number = high if peek_word(frame + cursor.at + (bit >> 3)) >> (bit & 7) & 1 else low
            word |= number << lane
            lane += 1
        poke_word(target, word)
        target += 8
        address = cursors
        while address < frame + step.cursors_end:
            cursor = cursor_at(address)
            cursor.at += 8 if cursor.at + 8 < cursor.end else 8 - cursor.length
            address += CURSOR_BYTES
