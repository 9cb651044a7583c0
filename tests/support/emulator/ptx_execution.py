"""Runs the PTX that NVRTC makes, and counts its warp instructions.

A warp's lanes run in step. Where they part at a branch, each side runs in turn until they rejoin,
and an instruction counts once for a warp however few of its lanes take part. The warps of a block
run one after the other from barrier to barrier, upward or downward, so that a race changes the
result. With a seed, several blocks are resident, and after each access to memory any of their warps
may go on. Nothing here knows of time.
"""

import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from emulator.ptx_arithmetic import WARP, compiled, compute
from emulator.ptx_decoding import BLOCK, BLOCKS, THREAD, THREADS, Op, Space
from emulator.ptx_memory import REGION, REQUESTS, access

# Lanes that run together from `place` until `rejoin`. A warp has a stack of these.
PATH = np.dtype([(name, np.int64) for name in ("place", "rejoin", "lanes")])
_STATE = np.dtype([(name, np.int64) for name in ("top", "reached")])  # of a warp
_DEEPEST = 2 * WARP + 1
_FINISHED, _PAUSED = -1, -2  # else a warp waits at the place of a barrier
_RESIDENT = 4


class Launch(NamedTuple):
    blocks: int
    threads: int
    shared_bytes: int
    downward: bool = False
    seed: int = 0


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
    if shape.seed:
        blocks = np.random.default_rng(shape.seed).permutation(blocks)
    size = _RESIDENT if shape.seed else 1
    groups = [blocks[start : start + size] for start in range(0, len(blocks), size)]
    run = partial(_resident, kernel, shape, regions)
    # The host's threads would tear words, so only blocks that share none may run on two.
    if len(groups) == 1 or any(re.search("atom|red|volatile", name) for name in kernel.names):
        return sum(map(run, groups), Counter())
    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(run, groups), Counter())


def _resident(kernel, shape, regions, blocks):
    warps = -(-shape.threads // WARP)
    registers = np.tile(kernel.registers[:, None], (len(blocks), warps, 1, WARP))
    registers[:, :, THREAD] = np.arange(warps * WARP).reshape(warps, WARP)
    registers[:, :, BLOCK] = np.reshape(blocks, (-1, 1, 1))
    registers[:, :, [THREADS, BLOCKS]] = [[shape.threads], [shape.blocks]]
    paths = np.zeros((len(blocks), warps, _DEEPEST), PATH)
    paths["rejoin"][..., 0] = len(kernel.code)
    paths["lanes"][..., 0] = [2 ** min(shape.threads - WARP * n, WARP) - 1 for n in range(warps)]
    shared = np.full((len(blocks), shape.shared_bytes), 0xA5, np.uint8)
    regions = np.array(
        [[(Space.shared, 0, len(own), own.ctypes.data, True), *regions] for own in shared], REGION
    )
    states = np.zeros((len(blocks), warps), _STATE)
    states["reached"] = _PAUSED

    hits, requests = np.zeros(len(kernel.code), np.int64), np.zeros(1, REQUESTS)
    tables = registers, paths, states, regions, hits, requests, np.zeros((4, WARP), np.int64)
    _run_blocks(kernel.code, shape.downward, shape.seed and shape.seed + blocks[0], *tables)
    counts = Counter(dict(zip(REQUESTS.names, requests[0].tolist(), strict=True)))
    for place in np.flatnonzero(hits):
        counts.update({kernel.names[place]: int(hits[place]), "instructions": int(hits[place])})
    return counts


@compiled
def _run_blocks(code, downward, seed, registers, paths, states, regions, hits, requests, scratch):
    (blocks, warps), turn, chance = states.shape, -1, seed
    running = blocks
    while running:
        chance = (chance * 1103515245 + 12345) % 2**31
        turn = (chance >> 8 if seed else turn + 1) % states.size
        block, warp = turn // warps, warps - 1 - turn % warps if downward else turn % warps
        state = states[block, warp]
        if state.reached != _PAUSED:
            continue
        own = registers[block, warp], paths[block, warp], regions[block]
        state.reached = _run_warp(code, seed != 0, state, own, hits, requests, scratch)
        running -= _releases(code, states[block], registers[block]) and state.reached == _FINISHED


@compiled
def _releases(code, states, registers):
    """Whether all warps have arrived. If that is at a barrier, they may go on."""
    place = states[0].reached
    for warp in range(len(states)):
        if states[warp].reached == _PAUSED:
            return False
    for warp in range(len(states)):
        assert states[warp].reached == place, "warps met different barriers"
        states[warp].reached = place if place == _FINISHED else _PAUSED
    if place != _FINISHED and code[place].op == Op.bar_or:
        votes = 0
        for warp in range(len(states)):
            for lane in range(WARP):
                votes |= registers[warp, code[place].operands[1], lane] & 1
        for warp in range(len(states)):
            for lane in range(WARP):
                registers[warp, code[place].results[0], lane] = votes
    return True


@compiled
def _run_warp(code, pauses, state, own, hits, requests, scratch):
    """Runs up to the next barrier, and returns its place."""
    registers, paths, regions = own
    while state.top >= 0:
        path = paths[state.top]
        if path.place == path.rejoin:
            state.top -= 1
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
                state.top = _part(paths, state.top, lanes, target, row.rejoin)
        elif row.op in (Op.bar, Op.bar_or):
            assert state.top == 0, "only some lanes met a barrier"
            return path.place - 1
        elif row.op in (Op.ld, Op.st, Op.atom):
            access(row, registers, lanes, regions, requests[0], scratch[0])
            if pauses and row.space != Space.param:
                return _PAUSED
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
