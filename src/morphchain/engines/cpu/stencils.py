"""The routines that compute one segment of a stencil, a vector at a time."""

from typing import Any

from morphchain.compiling.jit import Pixel, Routine, helper
from morphchain.compiling.memory import prefetch
from morphchain.compiling.vectors import (
    VECTOR,
    agree,
    exclusive_or,
    fill,
    lowered,
    maximum,
    minimum,
    raised,
    read_vector,
    subtract,
    write_vector,
)
from morphchain.engines.cpu.workspace import (
    AHEAD_BYTES,
    CURSOR_BYTES,
    ahead_at,
    cursor_at,
    header_at,
    task_at,
)
from morphchain.program.table import GATHERING, Op

MIN, MAX, SUBTRACT, FILL, AGREE = map(int, (Op.MIN, Op.MAX, Op.SUBTRACT, Op.FILL, Op.AGREE))


def _combining(op: int, *, has_heights: bool) -> Routine:
    """Numba compiles only the branches that these two constants leave."""
    may_carry = op in GATHERING and not has_heights

    def combine(workspace: int, task_address: int, pixel: Pixel) -> None:
        header, task = header_at(workspace), task_at(task_address)
        first, last = workspace + task.cursors, workspace + task.cursors_end - CURSOR_BYTES
        target = workspace + task.head
        end = target + header.segment_bytes
        while target < end:
            address = first
            # A head is read one term early: a load may have to wait until the addresses of all
            # earlier stores are known. Another table follows the cursors, so the last read is safe.
            cursor, following = cursor_at(address), cursor_at(address + CURSOR_BYTES).head
            result = _read_and_advance(workspace, cursor, pixel)
            if has_heights:
                result = (
                    raised(result, cursor.depth) if op == MIN else lowered(result, cursor.depth)
                )
            while address != last:
                address += CURSOR_BYTES
                cursor, head = cursor_at(address), following
                following = cursor_at(address + CURSOR_BYTES).head
                term = _read_and_advance(workspace, cursor, pixel)
                if may_carry and head:
                    _write_carried(workspace, cursor, head, result)
                if op == MIN:
                    result = minimum(result, raised(term, cursor.depth) if has_heights else term)
                elif op == MAX:
                    result = maximum(result, lowered(term, cursor.depth) if has_heights else term)
                elif op == FILL:
                    result = fill(result, term) if address == last else maximum(result, term)
                elif op == AGREE:
                    result = agree(result, term)
                elif op == SUBTRACT:
                    result = subtract(result, term)
                else:
                    result = exclusive_or(result, term)
            write_vector(target, result)
            target += VECTOR
            _prefetch(workspace)

    combine.__name__ = f"combine_{Op(op).name.lower()}{'_heights' * has_heights}"
    return combine


@helper
def _read_and_advance(workspace: int, cursor: Any, pixel: Pixel) -> Any:
    vector = read_vector(workspace + cursor.at, cursor.skipped_bits, pixel)
    at = cursor.at + VECTOR
    cursor.at = at - (cursor.length & (cursor.end - 1 - at) >> 63)  # wraps, with no branch
    return vector


@helper
def _write_carried(workspace: int, cursor: Any, head: int, vector: Any) -> None:
    """The result so far is a value of its own, which this cursor reads again some rows later."""
    end, ring = cursor.end, cursor.end - cursor.length
    write_vector(workspace + head, vector)
    if head == ring:
        write_vector(workspace + end, vector)
    cursor.head = head + VECTOR if head + VECTOR < end else ring


@helper
def _prefetch(workspace: int) -> None:
    """Fetches a little of the input and of the target, while the stencils keep the core busy."""
    count, step = header_at(workspace).prefetches, header_at(workspace).prefetch_step
    for place in range(0, 2 * AHEAD_BYTES, AHEAD_BYTES):  # the header starts with these two
        ahead = ahead_at(workspace + place)
        at, end = ahead.at, ahead.at + count * step
        while at < end:
            prefetch(at)
            at += step
        ahead.at = end
        if ahead.at >= ahead.end:
            ahead.at += ahead.gap
            ahead.end += ahead.stride


COMBINE = {
    (op, has_heights): _combining(int(op), has_heights=has_heights)
    for op in (Op.MIN, Op.MAX, Op.SUBTRACT, Op.XOR, Op.FILL, Op.AGREE)
    for has_heights in (False, True)
}
