"""The loop that each thread runs: take a tile, and stream it through the instructions."""

from morphchain.engines.cpu.blocks import BLOCK
from morphchain.engines.cpu.frame import INSTRUCTION_BYTES, header_at, instruction_at
from morphchain.engines.cpu.jit import Pixel
from morphchain.engines.cpu.memory import add_atomically, call, copy_bytes


def stream(frame: int, template: int, _: Pixel) -> None:
    header = header_at(frame)
    while True:
        tile = add_atomically(template, 1)
        if tile >= header_at(template).tiles:
            return
        copy_bytes(frame, template, header_at(template).table_bytes)
        call(header.enter_tile, frame, tile)
        while header.position < header.end:
            address = frame + header.instructions
            while address < frame + header.instructions_end:
                step = instruction_at(address)
                if step.begin <= header.position < header.end + step.overrun:
                    call(step.routine, frame, address)
                    if step.head == step.ring:
                        copy_bytes(frame + step.ring_end, frame + step.ring, BLOCK)
                    step.head += step.advance
                    if step.head == step.ring_end:
                        step.head = step.ring
                address += INSTRUCTION_BYTES
            header.position += header.chunk
