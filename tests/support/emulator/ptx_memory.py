"""PTX's loads, stores and atomics: each is checked, carried out, and counted as one request."""

import numpy as np
from numba import types
from numba.extending import intrinsic

from emulator.ptx_arithmetic import WARP, compiled, extended
from emulator.ptx_decoding import Op, Space

SECTOR_BYTES, BANK_BYTES, BANKS = 32, 4, 32
_IDLE = -1  # the address of a lane that takes no part

# No cache is assumed. A request is narrow if each lane moves less than a word.
REQUESTS = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("global_requests", "global_bytes", "global_sectors", "narrow_requests"),
            *("shared_requests", "conflicts"),
        )
    ]
)
# A stretch of memory that a kernel may touch, and where it lies on the host.
REGION = np.dtype([(name, np.int64) for name in ("space", "start", "end", "host", "counted")])


@intrinsic
def _bytes_at(_, address):
    pointer = types.CPointer(types.uint8)

    def emit(context, builder, signature, arguments):
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(types.int64), emit


@compiled
def access(row, registers, lanes, regions, requests, addresses):
    each = row.bits // 8
    size, count, region = each * row.width, 0, regions[0]
    for lane in range(WARP):
        addresses[lane] = _IDLE
        if not lanes >> lane & 1:
            continue
        address = registers[row.operands[0], lane] + row.offset
        address = address & 0xFFFFFFFF if row.space == Space.shared else address
        assert address & size - 1 == 0, "a misaligned access"
        if not _holds(region, row.space, address, size):
            region = _region_of(regions, row.space, address, size)
        memory = _bytes_at(region.host + address - region.start)
        for piece in range(row.width):
            register, value = registers[row.results[piece]], 0
            for byte in range(each):
                if row.op == Op.st:
                    memory[piece * each + byte] = register[lane] >> 8 * byte
                value |= np.int64(memory[piece * each + byte]) << 8 * byte
            value = extended(value, row.bits, row.signed)
            if row.op == Op.atom:
                combined = _combined(row, value, registers, lane)
                for byte in range(each):
                    memory[byte] = combined >> 8 * byte
            if row.op != Op.st:
                register[lane] = value
        addresses[lane] = address
        count += 1
    if count and region.counted and row.space == Space.shared:
        requests.shared_requests += 1
        requests.conflicts += _conflicts(addresses, size)
    elif count and region.counted:
        requests.global_requests += 1
        requests.narrow_requests += size < 4
        requests.global_bytes += count * size
        requests.global_sectors += _distinct(addresses, SECTOR_BYTES)


@compiled
def _combined(row, old, registers, lane):
    given = extended(registers[row.operands[1], lane], row.bits, row.signed)
    if row.combines == Op.cas:
        return registers[row.operands[2], lane] if old == given else old
    if row.combines in (Op.add, Op.or_):
        return old + given if row.combines == Op.add else old | given
    flip = 0 if row.signed else -(2**63)
    return given if (given ^ flip < old ^ flip) == (row.combines == Op.min) else old


@compiled
def _holds(region, space, address, size):
    return region.space == space and region.start <= address <= region.end - size


@compiled
def _region_of(regions, space, address, size):
    for index in range(len(regions)):
        if _holds(regions[index], space, address, size):
            return regions[index]
    raise AssertionError("an access beyond an array or the shared memory")


@compiled
def _distinct(addresses, unit):
    """Moves one of each `address // unit` to the front, and returns how many there are."""
    count, highest = 0, -1
    for lane in range(len(addresses)):
        if addresses[lane] == _IDLE:
            continue
        piece, seen = addresses[lane] // unit, count - 1
        while piece <= highest and seen >= 0 and addresses[seen] != piece:
            seen -= 1
        if piece > highest or seen < 0:
            addresses[count], highest = piece, max(piece, highest)
            count += 1
    return count


@compiled
def _conflicts(addresses, size):
    """The extra turns of the busiest bank. Wide accesses go a half or a quarter warp at a time."""
    unit = max(size, BANK_BYTES)
    at_once, conflicts = BANKS * BANK_BYTES // unit, 0
    for first in range(0, WARP, at_once):
        pieces = addresses[first : first + at_once]
        pieces = pieces[: _distinct(pieces, unit)]
        if len(pieces) and max(pieces) - min(pieces) >= at_once:
            deepest = 0
            for bank in range(at_once):
                depth = 0
                for piece in pieces:
                    depth += piece % at_once == bank
                deepest = max(deepest, depth)
            conflicts += deepest - 1
    return conflicts
