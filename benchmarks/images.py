"""Real images of any size, from the retina photograph that ships in scikit-image."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage import color, data, util


@cache
def _retina() -> NDArray[np.float64]:
    return np.asarray(color.rgb2gray(data.retina())[250:1150, 250:1150])


def plane(side: int, dtype: str) -> NDArray[Any]:
    """The inside of the eye, mirrored outward as far as needed."""
    gray = np.pad(_retina(), (0, side), "symmetric")[:side, :side]
    convert = {
        "bool": lambda pixels: pixels > np.median(pixels),
        "uint8": util.img_as_ubyte,
        "uint16": util.img_as_uint,
        "float32": util.img_as_float32,
    }
    return np.ascontiguousarray(convert[dtype](gray))


def volume(depth: int, side: int, dtype: str) -> NDArray[Any]:
    """Planes that drift across the image."""
    whole = plane(side + 2 * depth, dtype)
    return np.stack([whole[z : z + side, 2 * z : 2 * z + side] for z in range(depth)])
