"""Reads any image as a mask, on any device."""

import numpy as np

from morphchain.tiling.boxes import Array


def as_mask(image: Array) -> Array:
    """True where a pixel is not 0."""
    if image.dtype == bool:
        return image
    if image.dtype == np.float32 and not isinstance(image, np.ndarray):
        # CuPy's own comparison would take a denormal for 0. This drops the sign instead.
        image = image.view(np.uint32) << np.uint32(1)
    return image != 0
