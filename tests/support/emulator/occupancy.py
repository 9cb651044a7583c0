"""How a launch fills an sm_86 GPU, by the limits that NVIDIA's programming guide gives."""

_MOST_WARPS, _MOST_BLOCKS = 48, 16
_SHARED_BYTES, _RESERVED_BYTES, _SHARED_UNIT = 100 << 10, 1 << 10, 128
_SCHEDULERS, _REGISTERS_A_SCHEDULER, _REGISTER_UNIT = 4, 16384, 256


def resident_blocks(launch):
    """How many blocks a multiprocessor holds at once."""
    registers = -(-launch.registers * 32 // _REGISTER_UNIT) * _REGISTER_UNIT
    warps = min(_REGISTERS_A_SCHEDULER // registers * _SCHEDULERS, _MOST_WARPS)
    shared = -(-launch.shared_bytes // _SHARED_UNIT) * _SHARED_UNIT + _RESERVED_BYTES
    return min(warps // -(-launch.threads // 32), _SHARED_BYTES // shared, _MOST_BLOCKS)


def resident_warps(launch):
    return resident_blocks(launch) * -(-launch.threads // 32)


def last_wave(launch, multiprocessors):
    """The share of the places for blocks that the last wave takes."""
    places = resident_blocks(launch) * multiprocessors
    return ((launch.blocks - 1) % places + 1) / places
