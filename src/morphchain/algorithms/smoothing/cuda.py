"""Smoothing and resampling on the current GPU, with the CPU's parameters and pixels."""

from collections.abc import Sequence
from math import inf, prod
from typing import Any

import numpy as np

from morphchain.algorithms.smoothing.weights import reach_of, weights_of
from morphchain.compiling.gpu import contiguous, load_cupy
from morphchain.compiling.gpu_kernels import THREADS, Kernels, grid, side, typed
from morphchain.program.table import Mode
from morphchain.tiling.boxes import Array

KERNELS = Kernels(("borders.cuh", "smoothing.cu"))
_TILE, _FRAME = 64, 16  # as in the kernels


def smoothed(
    image: Array,
    sigmas: Sequence[float],
    truncate: float,
    workers: int | None,
    mode: str = "reflect",
    cval: float = 0,
) -> Array:
    """uint16 is always reflected."""
    cupy, is_fixed = load_cupy(), image.dtype.kind == "u"
    passes = zip(sigmas, reach_of(sigmas, truncate), strict=True)
    for axis, (sigma, reach) in enumerate(passes, image.ndim - len(sigmas)):
        if not reach:
            continue
        source, image = image, cupy.empty(image.shape, image.dtype)
        along = image.size, side(image.shape[axis]), side(prod(image.shape[axis + 1 :]))
        bell = cupy.asarray(weights_of(sigma, reach, is_fixed)), reach
        if is_fixed:
            KERNELS.launch("smooth_levels", image.size, source, *along, *bell, image)
        else:
            border = Mode[mode.upper()], float(image.dtype.type(cval))
            KERNELS.launch(
                "smooth_floats", image.size, *typed(source), *along, *bell, *border, image
            )
    return image


def blurred_in_turn(levels: Array, sigmas: Sequence[float], truncate: float) -> Array:
    """Each plane after the first blur, after the second too, and so on, for one launch."""
    cupy, reaches = load_cupy(), reach_of(sigmas, truncate)
    assert sum(reaches) <= _FRAME
    rows = ([reach, *weights_of(s, reach, True)] for s, reach in zip(sigmas, reaches, strict=True))
    table = cupy.asarray(np.concatenate(list(rows)).astype(np.uint32))
    tiles = len(levels), *(-(-size // _TILE) for size in levels.shape[1:])
    blurs = cupy.empty((len(sigmas), *levels.shape), np.uint16)
    given = levels, grid(levels.shape, 2), grid(tiles, 2), table, len(sigmas), blurs
    size = 4 * (_TILE + 2 * _FRAME) ** 2
    KERNELS.launch("blur_in_turn", prod(tiles) * THREADS, *given, shared_bytes=size)
    return blurs


def rescaled(
    image: Array, dtype: Any, scale: float = 1, lowest: float = -inf, highest: float = inf
) -> Array:
    result, ends = load_cupy().empty(image.shape, dtype), map(float, (scale, lowest, highest))
    KERNELS.launch("rescale", image.size, *typed(image), image.size, *ends, *typed(result))
    return result


def quantised(image: Array, first: float, scale: float) -> Array:
    levels, source = load_cupy().empty(image.shape, np.uint16), typed(contiguous(image))
    KERNELS.launch("quantise", image.size, *source, image.size, float(first), scale, levels)
    return levels


def binned(levels: Array, factors: Sequence[int], shape: Sequence[int]) -> Array:
    small = load_cupy().empty(shape, np.uint16)
    KERNELS.launch(
        "bin", small.size, levels, grid(levels.shape, 3), grid(shape, 3), *factors, small
    )
    return small


def enlarged(small: Array, factors: Sequence[int], shape: Sequence[int]) -> Array:
    levels = load_cupy().empty(shape, np.uint16)
    grids = (grid(one, 3) for one in (small.shape, shape, [2 * factor for factor in factors]))
    KERNELS.launch("enlarge", levels.size, small, *grids, levels)
    return levels
