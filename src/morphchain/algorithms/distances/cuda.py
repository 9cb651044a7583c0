"""Distance maps on the current GPU. `distances.cu` explains the method."""

from math import prod
from typing import NamedTuple

import numpy as np

from morphchain.compiling.gpu import load_cupy
from morphchain.compiling.gpu_kernels import Kernels, eights, side
from morphchain.tiling.boxes import Array

KERNELS = Kernels(("distances.cu",))
_PIECE = 32  # as in `distances.cu`
_SHIFT_A_LEVEL = 4  # Each level has 16 times as many anchors as the one before.
_FEWEST_GAPS = 4  # between the anchors of a line. With fewer, a level would not repay its launch.


class _Anchors(NamedTuple):
    """Pixels at even steps along each line, with the first and the last winner of each."""

    winners: Array | None = None
    in_a_line: int = 0
    shift: int = 0  # They are `1 << shift` apart.


def squares(mask: Array, steps: tuple[float, ...]) -> Array:
    """Measure the squared distance to the nearest pixel that is 0, or infinity if there is none."""
    first_axis = mask.ndim - len(steps)
    result = _within_lines(mask, first_axis, float(steps[0]))
    for axis, step in enumerate(steps[1:], first_axis + 1):
        result = _lowered_along(result, axis, float(step))
    return result


def _within_lines(mask: Array, axis: int, step: float) -> Array:
    """Measure the squared distances along the first axis alone."""
    cupy = load_cupy()
    length = mask.shape[axis]
    pieces = -(-length // _PIECE)
    sites = cupy.empty(mask.size // length * pieces, np.uint32)
    target = cupy.empty(mask.shape, float)
    in_pieces = sites.size, side(pieces), length, side(prod(mask.shape[axis + 1 :]))
    KERNELS.launch("mark_sites", sites.size, mask, *in_pieces, sites)
    KERNELS.launch("measure_to_sites", sites.size, sites, *in_pieces, step, target)
    return target


def _lowered_along(source: Array, axis: int, step: float) -> Array:
    """Take one more axis into the squared distances."""
    cupy = load_cupy()
    length = source.shape[axis]
    stride = side(prod(source.shape[axis + 1 :]))
    anchors = _Anchors()
    for shift in _shifts(length):
        in_a_line = ((length - 1) >> shift) + 2
        count = source.size // length * in_a_line
        winners = cupy.empty((count, 2), np.int32)
        lines = side(in_a_line), shift, length, stride, step
        KERNELS.launch("find_winners", count, source, count, *lines, *anchors, winners)
        anchors = _Anchors(winners, in_a_line, shift)
    target = cupy.empty(source.shape, float)
    pixels = source, source.size, side(length), stride, step
    KERNELS.launch("lower_to_winners", source.size, *pixels, *anchors, target)
    return target


def _shifts(length: int) -> range:
    """Give the `shift` of each level of anchors, from the coarsest."""
    most = (length // _FEWEST_GAPS).bit_length() - 1
    return range(_SHIFT_A_LEVEL, most + 1, _SHIFT_A_LEVEL)[::-1]


def to_background(mask: Array, steps: tuple[float, ...]) -> Array:
    """Measure each pixel's distance to the nearest pixel that is 0."""
    result = squares(mask, steps)
    KERNELS.launch("take_roots", eights(mask.size), result, mask.size)
    return result


def depths(mask: Array, steps: tuple[float, ...], h: float) -> tuple[Array, Array]:
    """Return the distances as float32, with -inf for the background, and the same less `h`."""
    squared = squares(mask, steps)
    cupy = load_cupy()
    distances = cupy.empty(mask.shape, np.float32)
    lowered = cupy.empty(mask.shape, np.float32)
    KERNELS.launch(
        "take_depths", eights(mask.size), squared, mask.size, np.float32(h), distances, lowered
    )
    return distances, lowered
