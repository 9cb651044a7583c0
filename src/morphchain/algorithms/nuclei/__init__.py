"""The compiled steps of `find_nuclei`."""

from typing import Any

from morphchain.algorithms.nuclei import cuda_relief, cuda_scale_space
from morphchain.algorithms.nuclei import relief as relief
from morphchain.algorithms.nuclei import scale_space as scale_space
from morphchain.engines.arrays import on_host
from morphchain.tiling.boxes import Array

__all__: list[str] = []


def relief_for(array: Array) -> Any:
    """The functions of `relief`, for wherever the array lives."""
    return relief if on_host(array) else cuda_relief


def scale_space_for(array: Array) -> Any:
    return scale_space if on_host(array) else cuda_scale_space
