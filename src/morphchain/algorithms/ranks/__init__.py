"""Medians and percentiles on the CPU. On a GPU they are Programs."""

from morphchain.algorithms.ranks import cuda as cuda
from morphchain.algorithms.ranks import sliding_ranks as sliding_ranks
from morphchain.algorithms.ranks import sorting_networks as sorting_networks

__all__: list[str] = []
