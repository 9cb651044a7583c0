"""Gaussian smoothing, binning and enlarging."""

from typing import Any

from morphchain.algorithms.smoothing import cpu
from morphchain.algorithms.smoothing import cuda as cuda
from morphchain.algorithms.smoothing import resampling as resampling
from morphchain.algorithms.smoothing.weights import reach_of as reach_of
from morphchain.engines.arrays import on_host
from morphchain.tiling.boxes import Array

__all__: list[str] = []


def smoothed(image: Array, *arguments: Any, **options: Any) -> Array:
    """As `cpu.smoothed`, wherever the image lives."""
    return (cpu if on_host(image) else cuda).smoothed(image, *arguments, **options)
