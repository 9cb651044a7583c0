"""Counts of gray values."""

from morphchain.algorithms.histograms import cuda as cuda
from morphchain.algorithms.histograms.cpu import counted as counted

__all__: list[str] = []
