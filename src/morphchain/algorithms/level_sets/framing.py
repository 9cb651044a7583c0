"""An item in a frame of one pixel, so that no neighbour lies outside its flattened array."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Neighbourhood, Table


class Frame:
    def __init__(self, shape: tuple[int, ...], around: Neighbourhood) -> None:
        self.shape = tuple(size + 2 for size in shape)
        self.size, self._inside = prod(self.shape), (slice(1, -1),) * len(shape)
        self.index_type = np.dtype(np.int32 if self.size < 2**31 else np.int64)
        self.steps: Table = around.distances(self.shape)

    def inside(self, framed: NDArray[Any]) -> NDArray[Any]:
        return framed.reshape(self.shape)[self._inside]

    def places(self) -> NDArray[Any]:
        """Of the item's pixels."""
        return self.inside(np.arange(self.size, dtype=self.index_type)).ravel()

    def ascending(self, item: NDArray[Any]) -> NDArray[Any]:
        """The places by their pixels' values. Equal ones are in reading order, up to 32 bits."""
        if item.itemsize > 4 or self.index_type != np.int32:
            order = item.argsort(axis=None)
            return self.places()[order]
        # NumPy sorts values with vector instructions, and far sooner than it sorts indices.
        pairs = np.empty((item.size, 2), np.int32)
        pairs[:, 0], pairs[:, 1] = self.places(), _keys(item.ravel())
        pairs.view("<i8").sort(axis=0)
        return pairs[:, 0].copy()


def _keys(pixels: NDArray[Any]) -> NDArray[Any]:
    if pixels.dtype.kind == "f":
        bits = (pixels.astype(np.float32, copy=False) + 0).view(np.int32)  # -0.0 becomes 0.0
        return np.bitwise_xor(bits, 2**31 - 1, out=bits, where=bits < 0)
    return pixels.view(np.int32) ^ -(2**31) if pixels.dtype == np.uint32 else pixels
