"""Gaussian smoothing, binning and enlarging."""

from morphchain.algorithms.smoothing import resampling as resampling
from morphchain.algorithms.smoothing.cpu import reach_of as reach_of
from morphchain.algorithms.smoothing.cpu import smoothed as smoothed

__all__: list[str] = []
