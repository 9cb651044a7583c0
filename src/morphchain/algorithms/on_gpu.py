"""The same algorithms for arrays on a GPU. For use while that GPU is the current device."""

from functools import lru_cache
from importlib import import_module
from math import prod
from typing import Any

import numpy as np

from morphchain.algorithms.neighbours import Neighbourhood, adjacent
from morphchain.engines.arrays import kernel_dtype
from morphchain.engines.cuda.runtime import load_cupy
from morphchain.engines.dispatch import Placement, execute
from morphchain.engines.iteration import Repetition
from morphchain.geometry.recipe import Term
from morphchain.program.table import Border, Mode, Op, Program, Stencil
from morphchain.tiling.boxes import Array

_DILATIONS_A_PASS = 8
# CuPy pads an image to a square or a cube, and keeps its coordinates in few bits.
_LONGEST_SIDES = {2: 1 << 14, 3: 1 << 10}
_MOST_PADDING = 16
_HARMLESS_PADDED_PIXELS = 1 << 22


def _ndimage() -> Any:
    return import_module("cupyx.scipy.ndimage")


def _items(array: Array, ndim: int) -> Any:
    return np.ndindex(array.shape[:-ndim])


def labels(mask: Array, around: Neighbourhood, dtype: Any) -> tuple[Array, Any]:
    """CuPy numbers the components in the order of their first pixels, as SciPy does."""
    result, counts = load_cupy().empty(mask.shape, dtype), np.zeros(mask.shape[: -around.ndim], int)
    for item in _items(mask, around.ndim):
        counts[item] = _ndimage().label(mask[item], around.footprint, result[item])
    return result, counts


class LabelledComponents:
    """As `components.Components`, from an image of labels that run through the whole batch."""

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


def has_distances(item: tuple[int, ...]) -> bool:
    padded = max(item) ** len(item)
    fits = padded <= max(_MOST_PADDING * prod(item), _HARMLESS_PADDED_PIXELS)
    return fits and max(item) <= _LONGEST_SIDES.get(len(item), 0)


def distances(mask: Array, ndim: int) -> Array:
    result = load_cupy().empty(mask.shape, np.float64)
    for item in _items(mask, ndim):
        if (~mask[item]).any().item():
            result[item] = _ndimage().distance_transform_edt(mask[item], float64_distances=True)
        else:  # CuPy would measure to a pixel that is not there
            result[item].fill(np.inf)
    return result


def reconstruct(seed: Array, mask: Array, around: Neighbourhood, erodes: bool) -> bool:
    """In place, by geodesic dilations. Returns False if it gave up, as on a long spiral.

    A Program has one input, so the rows of the seed and the mask take turns in one array.
    """
    assert around.connectivity is not None
    both = load_cupy().empty((*seed.shape[:-1], 2, seed.shape[-1]), seed.dtype)
    both[..., 0, :], both[..., 1, :] = seed, mask
    result, dtype = load_cupy().empty_like(both), kernel_dtype(seed.dtype)
    once, strides = (
        _geodesic(both.ndim, around.ndim, around.connectivity, erodes, times)
        for times in (1, _DILATIONS_A_PASS)
    )
    repetition = Repetition(2 * sum(seed.shape[-around.ndim :]), True, _DILATIONS_A_PASS, strides)
    placement = Placement("cuda", None, None)
    execute(once, both, result, dtype, placement, repetition)
    execute(once, result, both, dtype, placement)
    seed[...] = both[..., 0, :]
    bits = np.dtype(f"u{seed.dtype.itemsize}")
    return not (both.view(bits) != result.view(bits)).any().item()


@lru_cache
def _geodesic(ndim: int, spanned: int, connectivity: int, erodes: bool, times: int) -> Program:
    """The border repeats the mask's row, which is therefore limited by itself, and stays."""
    spread, limit = (Op.MIN, Op.MAX) if erodes else (Op.MAX, Op.MIN)
    origin, to_mask = (0,) * ndim, (0,) * (ndim - 2) + (1, 0)
    offsets = [origin] + [
        (0,) * (ndim - spanned - 1) + (*across, 0, along)
        for *across, along in adjacent(spanned, connectivity).offsets.tolist()
    ]
    stencils = [Stencil(Op.EXTEND, (Term(0, origin),), Border(Mode.NEAREST))]
    for _ in range(times):
        stencils.append(Stencil(spread, tuple(Term(len(stencils), offset) for offset in offsets)))
        stencils.append(Stencil(limit, (Term(len(stencils), origin), Term(1, to_mask))))
    return Program(tuple(stencils))
