"""Distance maps on a GPU. For use while that GPU is the current device."""

from importlib import import_module
from math import prod
from typing import Any

import numpy as np

from morphchain.compiling.gpu import load_cupy
from morphchain.tiling.boxes import Array

# CuPy pads an image to a square or a cube, and keeps its coordinates in few bits.
_LONGEST_SIDES = {2: 1 << 14, 3: 1 << 10}
_MOST_PADDING = 16
_HARMLESS_PADDED_PIXELS = 1 << 22


def _ndimage() -> Any:
    return import_module("cupyx.scipy.ndimage")


def has_distances(item: tuple[int, ...]) -> bool:
    padded = max(item) ** len(item)
    fits = padded <= max(_MOST_PADDING * prod(item), _HARMLESS_PADDED_PIXELS)
    return fits and max(item) <= _LONGEST_SIDES.get(len(item), 0)


def distances(mask: Array, ndim: int) -> Array:
    result = load_cupy().empty(mask.shape, np.float64)
    for item in np.ndindex(mask.shape[:-ndim]):
        if (~mask[item]).any().item():
            result[item] = _ndimage().distance_transform_edt(mask[item], float64_distances=True)
        else:  # CuPy would measure to a pixel that is not there
            result[item].fill(np.inf)
    return result
