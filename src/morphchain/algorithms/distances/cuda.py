"""Distance maps on the current GPU."""

from math import prod

import numpy as np

from morphchain.compiling.gpu import load_cupy
from morphchain.compiling.gpu_kernels import Kernels, side
from morphchain.tiling.boxes import Array

KERNELS = Kernels(("distances.cu",))
_NEARBY = 64  # as in the kernels


def squares(mask: Array, steps: tuple[float, ...]) -> Array:
    """The squared distance to the nearest pixel that is 0, or infinity."""
    cupy, source = load_cupy(), mask
    for axis, step in enumerate(steps, mask.ndim - len(steps)):
        length, lines = mask.shape[axis], mask.size // mask.shape[axis]
        target, is_open = cupy.empty(mask.shape, float), cupy.zeros(lines, bool)
        given = source, source is mask
        along = side(length), side(prod(mask.shape[axis + 1 :])), float(step), target, is_open
        KERNELS.launch("lower_nearby", mask.size, *given, mask.size, *along)
        if length > _NEARBY + 1:
            places = cupy.empty(mask.shape, np.int32)
            KERNELS.launch("lower_open_lines", lines, *given, lines, *along, places)
        source = target
    return source


def to_background(mask: Array, steps: tuple[float, ...]) -> Array:
    KERNELS.launch("take_roots", mask.size, result := squares(mask, steps), mask.size)
    return result


def depths(mask: Array, steps: tuple[float, ...], h: float) -> tuple[Array, Array]:
    """As float32, with minus infinity for the background; and the same less `h`."""
    found = squares(mask, steps)
    own, lowered = (load_cupy().empty(mask.shape, np.float32) for _ in range(2))
    KERNELS.launch("take_depths", mask.size, found, mask.size, np.float32(h), own, lowered)
    return own, lowered
