"""Dask arrays. Dask is imported only by whoever has made one."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from morphchain.engines.crops import Margin
from morphchain.engines.views import Array


def is_lazy(array: Any) -> bool:
    return isinstance(array, getattr(sys.modules.get("dask.array"), "Array", ()))


def checked(image: Array) -> Array:
    if any(map(math.isnan, image.shape)):
        raise ValueError("image has chunks of unknown size: call its compute_chunk_sizes() first")
    return image


def by_chunks(
    function: Callable[[Array], Array], image: Array, margin: Margin, dtype: np.dtype[Any]
) -> Array:
    """The function of each chunk and its margin, in the chunks that the image has."""
    if not image.size:
        return image.astype(dtype)
    axes = range(image.ndim)
    split = [axis for axis in axes if margin.reach[axis] and image.numblocks[axis] > 1]
    joined = {axis: -1 for axis in split if 2 * margin.reach[axis] >= image.shape[axis]}
    batch = {axis: "auto" for axis in axes if joined and not margin.reach[axis]}
    result = image.rechunk(batch | joined).map_overlap(
        function,
        {axis: margin.reach[axis] * (axis in split and axis not in joined) for axis in axes},
        "periodic" if margin.wraps else "none",
        meta=image._meta.astype(dtype),
        dtype=dtype,
    )
    return result.rechunk(image.chunks)
