"""Erosions and dilations by shapes too large to plan."""

from morphchain.algorithms.large_footprints.block_minima import extreme as extreme
from morphchain.algorithms.large_footprints.rolling_ball import roll as roll

__all__: list[str] = []
