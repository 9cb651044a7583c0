"""Smoothing and resampling on the current GPU, with the same results as on the CPU."""

from collections.abc import Sequence
from functools import lru_cache
from math import inf, prod
from typing import Any

import numpy as np

from morphchain.algorithms.smoothing.weights import reach_of, weights_of
from morphchain.compiling.gpu import contiguous, load_cupy
from morphchain.compiling.gpu_kernels import (
    MOST_PIXELS,
    THREADS,
    Kernels,
    eights,
    eights_in_rows,
    grid,
    side,
    typed,
)
from morphchain.compiling.gpu_tables import resident
from morphchain.program.table import Mode
from morphchain.tiling.boxes import Array

KERNELS = Kernels(("borders.cuh", "smoothing.cu"))
# These are as in `smoothing.cu`.
_SUMS_A_TILE = 8 * THREADS
_TILE_ROWS = 64
_FRAMED = 128

_WIDEST_STRIP = 16  # lines, which make whole sectors of memory and keep a tile long
_MOST_PADDED = 6  # times a line's length. Beyond it, a tile would be mostly padding.
# These frames fill the 48 KB of shared memory that every GPU has.
_FRAME_OF_FLOATS = 2048  # cells at each end
_FRAME_OF_LEVELS = 16  # pixels on each side
_SMALLEST_SIDE = 24  # of a plane that is worth a tile


def smoothed(
    image: Array,
    sigmas: Sequence[float],
    truncate: float,
    workers: int | None,
    mode: str = "reflect",
    cval: float = 0,
) -> Array:
    """Smooth an image as `cpu.smoothed` does, except that a uint16 one is always reflected."""
    if image.dtype.kind == "u":
        return _smoothed_levels(image, sigmas, truncate)
    return smoothed_as(image, image.dtype, sigmas, truncate, mode, cval)


def _passes(ndim: int, sigmas: Sequence[float], truncate: float) -> list[tuple[int, float, int]]:
    """List the axis, the sigma and the reach of each pass that reaches a neighbour."""
    passes = zip(range(ndim - len(sigmas), ndim), sigmas, reach_of(sigmas, truncate), strict=True)
    return [(axis, sigma, reach) for axis, sigma, reach in passes if reach]


def smoothed_as(
    image: Array,
    dtype: np.dtype[Any],
    sigmas: Sequence[float],
    truncate: float,
    mode: str,
    cval: float,
    scale: float = 1,
    lowest: float = -inf,
) -> Array:
    """Smooth what `rescaled` would give for a dtype of floats. The first pass rescales."""
    passes = _passes(image.ndim, sigmas, truncate)
    if not passes:
        return rescaled(image, dtype, scale, lowest)
    border = Mode[mode.upper()], float(dtype.type(cval))
    scaling = float(scale), float(lowest)
    for axis, sigma, reach in passes:
        bell = resident(weights_of(sigma, reach, False)), reach
        image = _floats_along(image, dtype, axis, bell, border, scaling)
        scaling = 1.0, -inf
    return image


def _floats_along(
    image: Array,
    dtype: np.dtype[Any],
    axis: int,
    bell: tuple[Array, int],
    border: tuple[Mode, float],
    scaling: tuple[float, float],
) -> Array:
    """Smooth along one axis. `bell` holds the weights and their reach."""
    _, reach = bell
    slabs = prod(image.shape[:axis])
    length = image.shape[axis]
    stride = prod(image.shape[axis + 1 :])
    padded = length + 2 * reach
    result = load_cupy().empty(image.shape, dtype)

    if reach > _FRAME_OF_FLOATS or padded > _MOST_PADDED * length or slabs * padded > MOST_PIXELS:
        if image.dtype != dtype:
            image = rescaled(image, dtype, *scaling)
        lines = image.size, side(length), side(stride)
        KERNELS.launch(
            "smooth_floats_far", image.size, *typed(image), *lines, *bell, *border, result
        )
        return result

    widest = min(2 * stride - 1, _WIDEST_STRIP, _FRAME_OF_FLOATS // reach)
    width_bits = widest.bit_length() - 1
    strips = -(-stride // (1 << width_bits))
    stretches = -(-slabs * padded // (_SUMS_A_TILE >> width_bits))
    layout = slabs, length, stride, side(padded), side(strips), width_bits
    arguments = *typed(image), *scaling, *layout, *bell, *border, *typed(result)
    size = 8 * (_SUMS_A_TILE + 2 * (reach << width_bits))
    KERNELS.launch("smooth_floats", strips * stretches * THREADS, *arguments, shared_bytes=size)
    return result


def _smoothed_levels(levels: Array, sigmas: Sequence[float], truncate: float) -> Array:
    """Smooth uint16 levels. Where it can, one launch takes both axes of the planes."""
    passes = _passes(levels.ndim, sigmas, truncate)
    in_plane = [reach for axis, _, reach in passes if axis >= levels.ndim - 2]
    fits_tiles = len(in_plane) == 2 and max(in_plane) <= _FRAME_OF_LEVELS
    takes_tiles = fits_tiles and min(levels.shape[-2:]) >= _SMALLEST_SIDE
    for axis, sigma, reach in passes[:-2] if takes_tiles else passes:
        source = levels
        levels = load_cupy().empty(source.shape, np.uint16)
        lines = levels.size, side(levels.shape[axis]), side(prod(levels.shape[axis + 1 :]))
        weights = resident(weights_of(sigma, reach, True))
        KERNELS.launch("smooth_levels", levels.size, source, *lines, weights, reach, levels)
    return _blurs(levels, sigmas[-2:], truncate)[0] if takes_tiles else levels


def blurred_in_turn(levels: Array, sigmas: Sequence[float], truncate: float) -> Array:
    """Blur each plane by one sigma after another in a single launch, and return every result."""
    return _blurs(levels, np.repeat(sigmas, 2).tolist(), truncate)


def _blurs(levels: Array, sigmas: Sequence[float], truncate: float) -> Array:
    """Blur each plane in turn by pairs of sigmas, along Y and along X."""
    frame, passes = _frame_and_passes(tuple(sigmas), truncate)
    *others, height, width = levels.shape
    tiles = prod(others), -(-height // _TILE_ROWS), -(-width // (_FRAMED - 2 * frame))
    blurs = load_cupy().empty((len(sigmas) // 2, *levels.shape), np.uint16)
    KERNELS.launch(
        "blur_in_turn",
        prod(tiles) * THREADS,
        levels,
        grid(levels.shape, 2),
        grid(tiles, 2),
        frame,
        resident(passes),
        len(blurs),
        blurs,
        shared_bytes=4 * _FRAMED * (_TILE_ROWS + 2 * frame),  # two framed tiles of uint16
    )
    return blurs


@lru_cache(maxsize=256)
def _frame_and_passes(sigmas: tuple[float, ...], truncate: float) -> tuple[int, Array]:
    """Give the frame that a tile needs for its blurs, and each pass's reach and weights."""
    reaches = reach_of(sigmas, truncate)
    frame = max(sum(reaches[::2]), sum(reaches[1::2]))
    assert frame <= _FRAME_OF_LEVELS
    passes = []
    for sigma, reach in zip(sigmas, reaches, strict=True):
        passes += [reach, *weights_of(sigma, reach, True)]
    return frame, np.array(passes, np.uint32)


def rescaled(
    image: Array, dtype: Any, scale: float = 1, lowest: float = -inf, highest: float = inf
) -> Array:
    """Multiply each pixel by `scale`, raise it to `lowest` at least, and convert it to the dtype.

    For an integer dtype it is rounded, and lowered to `highest` at most.
    """
    result = load_cupy().empty(image.shape, dtype)
    numbers = float(scale), float(lowest), float(highest)
    KERNELS.launch("rescale", image.size, *typed(image), image.size, *numbers, *typed(result))
    return result


def quantised(image: Array, first: float, scale: float) -> Array:
    """Return `(image - first) * scale`, rounded and clipped to uint16. NaN becomes 0."""
    return _quantised(image, [(first, scale)])


def quantised_by_plane(stack: Array, ends: Sequence[tuple[float, float] | None]) -> Array:
    """Do what `resampling.quantised` does, with a first and a last value for each plane.

    A plane that has none becomes 0.
    """
    lines = [(0.0, 0.0)] * len(stack)
    for plane, pair in enumerate(ends):
        if pair:
            first, last = pair
            lines[plane] = first, np.iinfo(np.uint16).max / (last / 2 - first / 2) / 2
    return _quantised(stack, lines)


def _quantised(image: Array, lines: Sequence[tuple[float, float]]) -> Array:
    """Quantise equal parts of an image, each by its own first value and scale."""
    cupy = load_cupy()
    levels = cupy.empty(image.shape, np.uint16)
    parts = side(image.size // len(lines)), cupy.asarray(np.array(lines, float))
    KERNELS.launch(
        "quantise", eights(image.size), *typed(contiguous(image)), image.size, *parts, levels
    )
    return levels


def binned(levels: Array, factors: Sequence[int], shape: Sequence[int]) -> Array:
    """Return the mean of each bin, as `resampling.binned` does. `shape` is the result's."""
    small = load_cupy().empty(shape, np.uint16)
    grids = grid(levels.shape, 3), grid(shape, 3)
    if tuple(factors) == (1, 2, 2):
        threads, of_eights = eights_in_rows(shape)
        KERNELS.launch("halve", threads, levels, *grids, of_eights, small)
    else:
        KERNELS.launch("bin", small.size, levels, *grids, *factors, small)
    return small


def enlarged(small: Array, factors: Sequence[int], shape: Sequence[int]) -> Array:
    """Interpolate between the centres of bins, as `resampling.enlarged` does."""
    levels = load_cupy().empty(shape, np.uint16)
    doubled = [2 * factor for factor in factors]
    threads, of_eights = eights_in_rows(shape)
    grids = grid(small.shape, 3), grid(shape, 3), of_eights, grid(doubled, 3)
    KERNELS.launch("enlarge", threads, small, *grids, levels)
    return levels
