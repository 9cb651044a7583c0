"""The steps of `scale_space.py` on the current GPU. Only samples and blobs leave it."""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.nuclei import scale_space as cpu
from morphchain.algorithms.smoothing.cuda import blurred_in_turn
from morphchain.compiling.gpu import contiguous, fetched, load_cupy
from morphchain.compiling.gpu_kernels import Kernels, grid, typed, value_of
from morphchain.tiling.boxes import Array

_CONSTANTS = {
    **{name: getattr(cpu, name) for name in ("STEP", "INSIDE", "AROUND", "CLEAR", "SHARP")},
    "WIDEST_BLUR": cpu.WIDEST_BLUR,
    "FIRST_RADIUS": cpu.RADIUS * cpu.SIGMAS[1],
    "SECOND_RADIUS": cpu.RADIUS * cpu.SIGMAS[2],
}
KERNELS = Kernels(
    ("scale_space.cu",),
    f"constexpr int SAMPLES = {cpu.SAMPLES};"
    + "".join(f"constexpr double {name} = {float(value)};" for name, value in _CONSTANTS.items()),
)
_PIXELS_A_BLOB = 32  # of the first octave: a first guess


def span_of_squares(volume: Array) -> tuple[float, float]:
    squares = len(volume), *(size // 2 or 1 for size in volume.shape[1:])
    span, grids = load_cupy().zeros(2, np.uint64), (grid(volume.shape, 3), grid(squares, 3))
    KERNELS.launch(
        "span_of_squares", int(np.prod(squares)), *typed(contiguous(volume)), *grids, span
    )
    (flipped, high), double = fetched(span)[0].tolist(), np.dtype(float)
    lowest = value_of(flipped ^ 2**64 - 1, double) if flipped else inf
    return float(lowest), float(value_of(high, double)) if high else -inf


def samples(requests: Sequence[cpu.Sampling]) -> list[NDArray[Any]]:
    results = []
    for levels, step, lag in requests:
        shape = len(levels), *(len(range(0, size - lag, step)) for size in levels.shape[1:])
        results.append(own := load_cupy().empty(shape, np.int32 if lag else np.uint16))
        if own.size:
            grids = grid(levels.shape, 3), grid(shape, 3)
            KERNELS.launch("take_samples", own.size, levels, *grids, step, lag, *typed(own))
    return fetched(*results)


def blobs_in(octaves: Sequence[cpu.Octave], _: Any) -> NDArray[np.float64]:
    cupy, room = load_cupy(), octaves[0].levels.size // _PIXELS_A_BLOB + 64
    pattern = cupy.asarray(cpu.PATTERN)
    while True:
        count, table = cupy.zeros(1, np.uint32), cupy.empty((room, 1 + len(cpu.Blobs._fields)))
        for number, (levels, sampled, zoom, pixel, noise) in enumerate(octaves):
            blurs = blurred_in_turn(levels, cpu.BLURS, cpu.TRUNCATE)
            given = blurs, grid(levels.shape, 3), sampled, zoom, grid(sampled.shape, 3), pixel
            rest = float(noise), pattern, number * 2.0**32, count, room, table
            KERNELS.launch("find_blobs", levels.size, *given, *rest)
        if (found := int(fetched(count)[0][0])) <= room:
            (rows,) = fetched(table[:found])
            return np.asarray(rows[rows[:, 0].argsort(), 1:])
        room = found
