"""Evaluates a formula on whole arrays, for a footprint that is about as large as the image."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import prod
from types import SimpleNamespace
from typing import Any

import numpy as np

from morphchain import algorithms
from morphchain.arguments.footprints import FootprintKey
from morphchain.engines.arrays import kernel_dtype
from morphchain.engines.saturation import saturated_sum
from morphchain.planning.element import Element
from morphchain.program.table import Op
from morphchain.tiling.boxes import Array

_FEWEST_CELLS = 1 << 20
# Whatever a solid footprint meets beyond these borders, it also meets inside the image.
_HARMLESS_MODES = ("reflect", "mirror", "nearest", "ignore")


def vast_element(footprints: Sequence[tuple[FootprintKey, ...]], mode: str) -> Element | None:
    """The one element, if it is such a footprint and suits the algorithm."""
    key = footprints[0][0]
    if prod(key.shape) < _FEWEST_CELLS or mode not in _HARMLESS_MODES:
        return None
    is_single = len(footprints) == len(footprints[0]) == key.repeats == 1
    return _if_solid(key) if is_single and key.flat and len(key.shape) == 2 else None


@lru_cache(maxsize=8)
def _if_solid(key: FootprintKey) -> Element | None:
    """A box has a chain so short that it stays quicker."""
    element = Element(key.shape, key.packed, tuple(-(side // 2) for side in key.shape))
    cells = element.cells
    return element if element.is_solid and cells.any() and not cells.all() else None


def evaluated(
    formula: Callable[..., Any],
    element: Element,
    dtype: np.dtype[Any],
    workers: int | None,
    image: Array,
) -> Array:
    return formula(
        _ArrayBuilder(image.astype(kernel_dtype(dtype), copy=False), workers), (element,)
    )


class _ArrayBuilder:
    """As much of a `Builder` as formulas of one footprint use. Its values are arrays."""

    def __init__(self, image: Array, workers: int | None) -> None:
        self._image, self._workers = image, workers
        self.conditions = SimpleNamespace(binary=image.dtype == bool)

    def image(self) -> Array:
        return self._image

    def filtered(self, *filters: tuple[Op, tuple[Element]]) -> Array:
        result = self._image
        for op, (element,) in filters:
            result = algorithms.large_footprints.extreme(
                result, element.cells, op is Op.MAX, self._workers
            )
        return result

    def pixelwise(self, op: Op, first: Array, second: Array) -> Array:
        if op is Op.XOR:
            return first != second
        return (
            np.greater(first, second)
            if self.conditions.binary
            else saturated_sum([first], [second])
        )
