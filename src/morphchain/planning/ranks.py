"""Chooses how one rank of a window is found, by the cycles that a pixel takes on one core."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from morphchain.geometry.recipe import Mask
from morphchain.planning.networks import Network, network_for

EXTREME = "erosion or dilation"
NETWORK = "network"
DIAGRAM = "diagram"
SLIDING = "sliding ranks"

# A network or a diagram is built for no more cells than this.
_MOST_CELLS = 200
# A GPU's shared memory must hold all the stencils.
_MOST_STENCILS = 400

# These are the cycles for each pixel, measured with AVX2.
_COMPARISON = 0.025  # in a network, for each byte of a pixel
_NODE = 0.06  # in a diagram, for each byte of a pixel
_PACKING = 0.3
_UPDATE = 3  # for each cell that enters or leaves a sliding window
_SELECTION = 130
_SORTING_A_BYTE = 15

# Only a quarter of the cycles of compiling are counted, as a footprint is seldom used only once.
_COMPILING_A_COMPARISON = 75_000
_SURELY_WORTH_COMPILING = 250  # comparisons


@dataclass(frozen=True, eq=False)
class Window:
    """A mask with odd sides and its origin in the middle, and the rank to take, counted from 0."""

    cells: Mask
    rank: int

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self.cells))

    @cached_property
    def reach(self) -> tuple[int, ...]:
        """How far the mask extends from its origin along each axis."""
        return tuple(side // 2 for side in self.cells.shape)

    @cached_property
    def square(self) -> int | None:
        """The farthest cell's squared distance for a disk on the last two axes, and else None."""
        if self.cells.ndim < 2:
            return None
        *others, down, across = self.reach
        if any(others) or not 0 < down == across:
            return None
        along_axis = np.arange(-down, down + 1) ** 2
        squares = np.add.outer(along_axis, along_axis).reshape(self.cells.shape)
        square = int(squares[self.cells].max())
        is_disk = ((squares <= square) == self.cells).all()
        is_whole = square < (down + 1) ** 2  # The array's edge cuts nothing off.
        return square if is_disk and is_whole else None

    @cached_property
    def network(self) -> Network:
        return network_for(self.cells, self.rank)

    @property
    def nodes(self) -> int:
        """The number of nodes in the diagram that counts up to the rank."""
        return (self.rank + 1) * (self.size - self.rank)

    @cached_property
    def updates(self) -> int:
        """The cells that enter or leave when the window moves on along its longest axis."""
        shape = self.cells.shape
        last_longest = len(shape) - 1 - int(np.argmax(shape[::-1]))
        changes = np.diff(self.cells, axis=last_longest, prepend=False, append=False)
        return int(np.count_nonzero(changes))


@lru_cache(maxsize=1024)
def method_for(window: Window, dtype: np.dtype[Any], pixels: float, on_gpu: bool = False) -> str:
    """Choose the fastest method for an image of this dtype and this many pixels."""
    if window.rank in (0, window.size - 1):
        return EXTREME
    if window.size > _MOST_CELLS:
        return SLIDING
    if on_gpu:
        return _method_on_gpu(window, dtype)
    cycles = _cycles_on_cpu(window, dtype, pixels)
    return min(cycles, key=cycles.__getitem__)


def _method_on_gpu(window: Window, dtype: np.dtype[Any]) -> str:
    if dtype.kind == "b":
        return DIAGRAM
    comparisons = len(window.network.comparisons)
    if min(comparisons, window.nodes) > _MOST_STENCILS:
        return SLIDING
    return DIAGRAM if 2 * window.nodes < comparisons else NETWORK


def _cycles_on_cpu(window: Window, dtype: np.dtype[Any], pixels: float) -> dict[str, float]:
    """Estimate each method's cycles for a pixel."""
    comparisons = len(window.network.comparisons)
    network = comparisons * _COMPARISON * dtype.itemsize
    bits = 8 * dtype.itemsize
    if dtype.kind == "b":
        network += _PACKING
        bits = 1
    diagram = _PACKING + window.nodes * _NODE * bits / 8

    compiling = 0
    if comparisons > _SURELY_WORTH_COMPILING:
        compiling = comparisons * _COMPILING_A_COMPARISON
    start_up = compiling / pixels
    return {
        DIAGRAM: diagram + start_up,
        NETWORK: network + start_up,
        SLIDING: sliding_cycles(window, dtype),
    }


def sliding_cycles(window: Window, dtype: np.dtype[Any]) -> int:
    """Estimate the cycles for a pixel by sliding ranks."""
    return window.updates * _UPDATE + _SELECTION + _SORTING_A_BYTE * dtype.itemsize
