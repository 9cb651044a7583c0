"""Real images of any size, from photographs that ship in scikit-image."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import color, data, exposure, util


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


@cache
def nuclei(shape: tuple[int, ...]) -> NDArray[np.uint16]:
    """The haematoxylin of a stained tissue section, mirrored outward. Planes drift across it."""
    stain = ndimage.gaussian_filter(color.rgb2hed(data.immunohistochemistry())[..., 0], 1.5)
    gray = exposure.rescale_intensity(stain, out_range=np.uint16)
    *depth, height, width = shape
    whole = np.pad(gray, (0, max(shape) + 2 * sum(depth)), "symmetric")
    planes = [whole[z : z + height, z : z + width] for z in range(sum(depth) or 1)]
    return np.stack(planes).reshape(shape)


def field_of_nuclei(side: int, zoom: int = 1) -> NDArray[np.uint16]:
    """That tissue as a camera of 12 bits would take it, with noise. A zoom gives fewer nuclei."""
    stain = ndimage.zoom(nuclei((side // zoom, side // zoom)), zoom, order=1)
    noise = np.random.default_rng(0).poisson(100, stain.shape)
    return np.asarray(stain // 16 + noise, np.uint16)
