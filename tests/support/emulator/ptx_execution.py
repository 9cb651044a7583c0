"""Runs the PTX that NVRTC makes, and counts its warp instructions.

A warp's lanes run in step. Where they part at a branch, each side runs in turn until they rejoin,
and an instruction counts once for a warp however few of its lanes take part. The warps of a block
run one after the other from barrier to barrier, upward or downward, so that a race changes the
result. Nothing here knows of time.
"""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from emulator.ptx_arithmetic import WARP, compiled, compute
from emulator.ptx_decoding import BLOCK, BLOCKS, THREAD, THREADS, Op, Space
from emulator.ptx_memory import REGION, REQUESTS, access

# Lanes that run together from `place` until `rejoin`. A warp has a stack of these.
PATH = np.dtype([(name, np.int64) for name in ("place", "rejoin", "lanes")])
_DEEPEST = 2 * WARP + 1
_FINISHED = -1


class Launch(NamedTuple):
    blocks: int
    threads: int
    shared_bytes: int
    downward: bool = False


def launch(kernel, shape, arguments, arrays, blocks=None):
    """Runs `blocks`, or all. Returns their warp instructions by name, and their memory requests.

    `arrays` holds the start and end of each array in global memory, and whether to count it.
    """
    passed = np.zeros(kernel.parameters[-1].stop, np.uint8)
    for span, argument in zip(kernel.parameters, arguments, strict=True):
        passed[span.start : span.stop] = np.frombuffer(argument.tobytes(), np.uint8)
    regions = [(Space.device, start, end, start, counted) for start, end, counted in arrays]
    regions.append((Space.param, 0, len(passed), passed.ctypes.data, False))
    blocks = range(shape.blocks) if blocks is None else blocks
    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(lambda block: _block(kernel, shape, regions, block), blocks), Counter())


def _block(kernel, shape, regions, block):
    warps = -(-shape.threads // WARP)
    registers = np.tile(kernel.registers[:, None], (warps, 1, WARP))
    registers[:, THREAD] = np.arange(warps * WARP).reshape(warps, WARP)
    registers[:, [BLOCK, THREADS, BLOCKS]] = [[block], [shape.threads], [shape.blocks]]
    paths = np.zeros((warps, _DEEPEST), PATH)
    paths["rejoin"][:, 0] = len(kernel.code)
    paths["lanes"][:, 0] = [2 ** min(shape.threads - WARP * n, WARP) - 1 for n in range(warps)]
    shared = np.full(shape.shared_bytes, 0xA5, np.uint8)
    regions = np.array([(Space.shared, 0, len(shared), shared.ctypes.data, True), *regions], REGION)

    hits, requests = np.zeros(len(kernel.code), np.int64), np.zeros(1, REQUESTS)
    order = np.arange(warps)[:: -1 if shape.downward else 1].copy()
    scratch = np.zeros((4, WARP), np.int64)
    _run_block(kernel.code, registers, paths, order, regions, hits, requests, scratch)
    counts = Counter(dict(zip(REQUESTS.names, requests[0].tolist(), strict=True)))
    for place in np.flatnonzero(hits):
        counts.update({kernel.names[place]: int(hits[place]), "instructions": int(hits[place])})
    return counts


@compiled
def _run_block(code, registers, paths, order, regions, hits, requests, scratch):
    barrier = 0
    while barrier != _FINISHED:
        for warp in order:
            reached = _run_warp(
                code, registers[warp], paths[warp], regions, hits, requests, scratch
            )
            assert warp == order[0] or reached == barrier, "warps met different barriers"
            barrier = reached


@compiled
def _run_warp(code, registers, paths, regions, hits, requests, scratch):
    """Runs up to the next barrier, and returns its place."""
    top = 0
    while top >= 0:
        path = paths[top]
        if path.place == path.rejoin:
            top -= 1
            continue
        row = code[path.place]
        hits[path.place] += 1
        path.place += 1
        lanes = 0
        for lane in range(WARP):
            lanes |= (registers[row.guard, lane] & 1 ^ row.negated) << lane
        lanes &= path.lanes

        if row.op in (Op.bra, Op.ret):
            target = row.jump if row.op == Op.bra else len(code)
            if lanes == path.lanes:
                path.place = target
            elif lanes:
                top = _part(paths, top, lanes, target, row.rejoin)
        elif row.op == Op.bar:
            assert top == 0, "only some lanes met a barrier"
            return path.place
        elif row.op in (Op.ld, Op.st):
            access(row, registers, lanes, regions, requests[0], scratch[0])
        else:
            compute(row, registers, lanes, scratch)
    return _FINISHED


@compiled
def _part(paths, top, lanes, target, rejoin):
    """Puts both sides of a branch on the stack, and returns its new top."""
    sides = (paths[top].place, paths[top].lanes & ~lanes), (target, lanes)
    paths[top].place = rejoin
    if top and paths[top].rejoin == rejoin:  # as in a loop: the path below already waits there
        top -= 1
    for place, those in sides:
        if place != rejoin:
            top += 1
            paths[top].place, paths[top].rejoin, paths[top].lanes = place, rejoin, those
    return top
