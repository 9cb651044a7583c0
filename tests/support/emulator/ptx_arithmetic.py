"""What PTX's arithmetic does, on the 32 lanes of a warp. A register is 64 bits a lane."""

import numba
import numpy as np

from emulator.ptx_decoding import Op

WARP = 32

compiled = numba.njit(nogil=True, error_model="numpy", _nrt=False)


@compiled
def extended(value, bits, signed):
    """The low bits of a register as a number."""
    if signed:
        return value << 64 - bits >> 64 - bits
    return value & np.int64(~np.uint64(0) >> np.uint64(64 - bits))


@compiled
def compute(row, registers, lanes, scratch):
    """Runs one instruction in the lanes whose bit is set."""
    op, bits, signed = row.op, row.bits, row.signed
    for i in range(3):
        for lane in range(WARP):
            scratch[i, lane] = extended(registers[row.operands[i], lane], bits, signed)
    # Unsigned numbers of 64 bits compare rightly once their top bit is flipped.
    flip = 0 if signed else -(2**63)
    a, b, c, result = scratch[0], scratch[1], scratch[2], scratch[3]
    third, fourth = registers[row.operands[2]], registers[row.operands[3]]

    # The commonest are a loop each, which the compiler vectorises.
    if op == Op.add and not row.floating:
        for i in range(WARP):
            result[i] = a[i] + b[i]
    elif op == Op.min:
        for i in range(WARP):
            result[i] = min(a[i] ^ flip, b[i] ^ flip) ^ flip
    elif op == Op.max:
        for i in range(WARP):
            result[i] = max(a[i] ^ flip, b[i] ^ flip) ^ flip
    elif op == Op.shl:
        for i in range(WARP):
            result[i] = a[i] << b[i] if 0 <= b[i] < bits else 0
    elif op >= Op.setp_eq:
        if_less = op in (Op.setp_ne, Op.setp_lt, Op.setp_le)
        if_equal = op in (Op.setp_eq, Op.setp_le, Op.setp_ge)
        if_greater = op in (Op.setp_ne, Op.setp_gt, Op.setp_ge)
        for i in range(WARP):
            less = a[i] ^ flip < b[i] ^ flip
            result[i] = if_less if less else if_equal if a[i] == b[i] else if_greater
    elif op in (Op.mov, Op.cvt, Op.unpack):
        result = a
    else:
        for i in range(WARP):
            result[i] = _in_one_lane(row, a[i], b[i], c[i], third[i], fourth[i])

    pieces = row.width if op == Op.unpack else 1
    for piece in range(pieces):
        target, shift = registers[row.results[piece]], piece * bits // pieces
        for i in range(WARP):
            value = extended(result[i] >> shift, row.result_bits // pieces, row.result_signed)
            target[i] = value if lanes >> i & 1 else target[i]


@numba.njit(inline="always")
def _in_one_lane(row, a, b, c, third, fourth):
    """`third` is `c` before it was cut to the instruction's type."""
    op, bits = row.op, row.bits
    if op == Op.selp:
        return a if third & 1 else b
    if row.floating:
        return _on_floats(op, bits, a, b, c)
    if op == Op.and_:
        return a & b
    if op == Op.or_:
        return a | b
    if op == Op.xor:
        return a ^ b
    if op == Op.not_:
        return ~a
    if op == Op.sub:
        return a - b
    if op == Op.neg:
        return -a
    if op == Op.abs:
        return abs(a)
    if op == Op.mul:
        return a * b
    if op == Op.mad:
        return a * b + third
    if op == Op.mul_hi:
        assert bits < 64
        return a * b >> bits
    if op == Op.shr:
        count = b if 0 <= b < bits else bits
        return a >> min(count, 63) if row.signed else extended(a >> count, 64 - count, False)
    if op in (Op.shf_l, Op.shf_r):
        count = min(c, 32) if row.clamps else c & 31
        return (b << 32 | a) >> (count if op == Op.shf_r else 32 - count)
    if op == Op.prmt:
        return _permuted(b << 32 | a, c)
    if op == Op.lop3:
        return _looked_up(a, b, c, fourth)
    if op == Op.bfe:
        return extended(a >> (b & 255), c & 255, row.signed)
    if op == Op.bfi:
        field = (1 << (fourth & 255)) - 1 << (c & 255)
        return b & ~field | a << (c & 255) & field
    if op == Op.popc:
        return _ones(a)
    if op == Op.pack:
        assert row.width == 2
        return extended(a, bits // 2, False) | b << bits // 2
    quotient = _quotient(a, b, row.signed)
    return quotient if op == Op.div else a - quotient * b


@compiled
def _quotient(a, b, signed):
    """Rounded towards 0. Idle lanes compute too, and may hold anything."""
    if b == 0:
        return -1
    if not signed:
        return np.int64(np.uint64(a) // np.uint64(b))
    size = np.int64(np.uint64(abs(a)) // np.uint64(abs(b)))
    return -size if a ^ b < 0 else size


@compiled
def _ones(word):
    count = 0
    while word:
        word, count = word & word - 1, count + 1
    return count


@compiled
def _permuted(eight_bytes, selector):
    word = 0
    for place in range(4):
        choice = selector >> 4 * place
        byte = eight_bytes >> 8 * (choice & 7) & 255
        word |= (255 * (byte >> 7) if choice & 8 else byte) << 8 * place
    return word


@compiled
def _looked_up(a, b, c, table):
    word = 0
    for i in range(8):
        if table >> i & 1:
            word |= (a if i & 4 else ~a) & (b if i & 2 else ~b) & (c if i & 1 else ~c)
    return word


@compiled
def _on_floats(op, bits, a, b, c):
    """An `fma` rounds once only if its product is exact, as the kernels' products by ±1 are."""
    if bits == 32:
        x, y = np.uint32(a).view(np.float32), np.uint32(b).view(np.float32)
        z = np.uint32(c).view(np.float32)
        single = x * y + z if op == Op.fma else x + y if op == Op.add else x - y
        return np.int64(np.float32(single).view(np.uint32))
    u, v, w = (
        np.int64(a).view(np.float64),
        np.int64(b).view(np.float64),
        np.int64(c).view(np.float64),
    )
    double = u * v + w if op == Op.fma else u + v if op == Op.add else u - v
    return np.float64(double).view(np.int64)
