"""Arrays that add something to their pixels: NumPy's masked arrays, and xarray's."""

import sys
from typing import Any

import numpy as np

from morphchain.tiling.boxes import Array


def _is_xarray(array: Any) -> bool:
    return isinstance(array, getattr(sys.modules.get("xarray"), "DataArray", ()))


def unwrapped(array: Any) -> Any:
    """An xarray's pixels stay where they are, be that in Dask or on a GPU."""
    return array.data if _is_xarray(array) else array


def wrapped_like(result: Array, given: Any, *, keeps_mask: bool) -> Any:
    """With the dimensions and coordinates that the image came with, or with its mask."""
    if _is_xarray(given) and result.shape == given.shape:
        return given.copy(deep=False, data=result)
    if keeps_mask and type(given) is not np.ndarray and np.ma.isMaskedArray(given):
        return np.ma.array(result, mask=np.ma.getmask(given).copy())
    return result
