"""Connected components on a GPU. For use while that GPU is the current device."""

from importlib import import_module
from typing import Any

import numpy as np

from morphchain.algorithms.shared.neighbours import Neighbourhood
from morphchain.compiling.gpu import load_cupy
from morphchain.tiling.boxes import Array


def _ndimage() -> Any:
    return import_module("cupyx.scipy.ndimage")


def labels(mask: Array, around: Neighbourhood, dtype: Any) -> tuple[Array, Any]:
    """CuPy numbers the components in the order of their first pixels, as SciPy does."""
    result, counts = load_cupy().empty(mask.shape, dtype), np.zeros(mask.shape[: -around.ndim], int)
    for item in np.ndindex(counts.shape):
        counts[item] = _ndimage().label(mask[item], around.footprint, result[item])
    return result, counts


class LabelledComponents:
    """As `cpu.Components`, from an image of labels that run through the whole batch."""

    def __init__(self, mask: Array, around: Neighbourhood) -> None:
        batch = [(1, 1)] * (mask.ndim - around.ndim)
        structure = around.footprint[(None,) * len(batch)]
        structure = np.pad(structure, batch + [(0, 0)] * around.ndim)
        self._labels, self.count = _ndimage().label(mask, structure)
        self._ndim, self._cupy = around.ndim, load_cupy()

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
