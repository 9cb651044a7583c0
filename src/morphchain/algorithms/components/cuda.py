"""Connected components on a GPU. For use while that GPU is the current device."""

from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from morphchain.algorithms.shared.neighbours import Neighbourhood
from morphchain.compiling.gpu import load_cupy
from morphchain.tiling.boxes import Array


def _ndimage() -> Any:
    return import_module("cupyx.scipy.ndimage")


class Components:
    """As `cpu.Components`. CuPy too numbers them in the order of their first pixels."""

    def __init__(self, mask: Array, around: Neighbourhood) -> None:
        self._mask, self._around = mask, around
        self._ndim, self._cupy = around.ndim, load_cupy()
        self._counts = np.zeros(mask.shape[: -around.ndim], int)

    @cached_property
    def _through_the_batch(self) -> tuple[Array, int]:
        batch = [(1, 1)] * (self._mask.ndim - self._ndim)
        structure = self._around.footprint[(None,) * len(batch)]
        labels, count = _ndimage().label(
            self._mask, np.pad(structure, batch + [(0, 0)] * self._ndim)
        )
        return labels, count

    @property
    def _labels(self) -> Array:
        return self._through_the_batch[0]

    @property
    def count(self) -> int:
        return self._through_the_batch[1]

    def labels(self, dtype: Any) -> Array:
        result = self._cupy.empty(self._mask.shape, dtype)
        for item in np.ndindex(self._counts.shape):
            footprint = self._around.footprint
            self._counts[item] = _ndimage().label(self._mask[item], footprint, result[item])
        return result

    def counts(self) -> Array:
        """For each item, once it has its labels."""
        return self._counts

    def _tally(self, labels: Array) -> Array:
        return self._cupy.bincount(labels.ravel(), minlength=self.count + 1)[1:]

    def sizes(self) -> Array:
        return self._tally(self._labels)

    def at_border(self, depth: int = 1) -> Array:
        sides = slice(depth), slice(-depth, None)
        faces = [(..., side, *[slice(None)] * axis) for axis in range(self._ndim) for side in sides]
        first, *others = (self._tally(self._labels[face]) != 0 for face in faces)
        for flags in others:
            first = first | flags
        return first

    def painted(self, colours: Array, background: int) -> Array:
        first = self._cupy.asarray(np.array([background], colours.dtype))
        return np.concatenate([first, colours], 0)[self._labels]
