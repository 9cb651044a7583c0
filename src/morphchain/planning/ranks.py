"""Chooses how one rank of a window is found, by the cycles that a pixel takes on one core."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from morphchain.geometry.recipe import Mask
from morphchain.planning.networks import Network, network_for

EXTREME, NETWORK, DIAGRAM, SLIDING = "erosion or dilation", "network", "diagram", "sliding ranks"

_MOST_CELLS = 200  # of a network or a diagram
_MOST_STENCILS = 400  # for a GPU, whose shared memory must hold them
# Measured with AVX2. The first two are for each byte of a pixel.
_COMPARISON, _NODE, _PACKING = 0.025, 0.06, 0.3
_UPDATE, _SELECTION, _SORTING_A_BYTE = 3, 130, 15
_COMPILING_A_COMPARISON = 75_000  # a quarter of it, as a footprint is seldom used only once
_SURELY_WORTH_COMPILING = 250  # comparisons


@dataclass(frozen=True, eq=False)
class Window:
    """Cells, with odd sides and the centre in the middle, and the rank to take, from 0."""

    cells: Mask
    rank: int

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self.cells))

    @cached_property
    def reach(self) -> tuple[int, ...]:
        return tuple(side // 2 for side in self.cells.shape)

    @cached_property
    def square(self) -> int | None:
        """If the cells are a disk on the last two axes, the square of the farthest's distance."""
        *others, down, across = (0, *self.reach)
        if any(others) or not 0 < down == across:
            return None
        squares = np.add.outer(*[np.arange(-down, down + 1) ** 2] * 2).reshape(self.cells.shape)
        square = int(squares[self.cells].max())
        return (
            square
            if ((squares <= square) == self.cells).all() and square < (down + 1) ** 2
            else None
        )

    @cached_property
    def network(self) -> Network:
        return network_for(self.cells, self.rank)

    @property
    def nodes(self) -> int:
        """Of the diagram that counts up to the rank."""
        return (self.rank + 1) * (self.size - self.rank)

    @cached_property
    def updates(self) -> int:
        """The cells that enter or leave when the window moves on along its longest axis."""
        axis = self.cells.ndim - 1 - int(np.argmax(self.cells.shape[::-1]))
        return int(np.count_nonzero(np.diff(self.cells, axis=axis, prepend=False, append=False)))


@lru_cache(maxsize=1024)
def method_for(window: Window, dtype: np.dtype[Any], pixels: float, on_gpu: bool = False) -> str:
    if window.rank in (0, window.size - 1):
        return EXTREME
    if window.size > _MOST_CELLS:
        return SLIDING
    comparisons, size = len(window.network.comparisons), dtype.itemsize
    bits = 1 if dtype.kind == "b" else 8 * size
    costs = {DIAGRAM: _PACKING + window.nodes * _NODE * bits / 8}
    if on_gpu:
        if bits > 1 and min(comparisons, window.nodes) > _MOST_STENCILS:
            return SLIDING
        return DIAGRAM if bits == 1 or 2 * window.nodes < comparisons else NETWORK
    compiling = comparisons * _COMPILING_A_COMPARISON * (comparisons > _SURELY_WORTH_COMPILING)
    costs[NETWORK] = comparisons * _COMPARISON * size + _PACKING * (bits == 1) + compiling / pixels
    costs[DIAGRAM] += compiling / pixels
    costs[SLIDING] = window.updates * _UPDATE + _SELECTION + _SORTING_A_BYTE * size
    return min(costs, key=costs.__getitem__)
