"""Images that are read and computed one box at a time, so that none need fit in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.tiling.boxes import Box, Sliceable, Slices, box_of, read
from morphchain.tiling.halos import Halo


@dataclass(frozen=True, eq=False)
class Computed:
    """A function of an image, which a tile with this halo is enough for."""

    source: Sliceable
    function: Callable[..., NDArray[Any]]
    dtype: np.dtype[Any]
    halo: Halo | None = None
    others: tuple[Sliceable, ...] = ()  # the function's further images

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def __getitem__(self, slices: Slices) -> NDArray[Any]:
        box = box_of(slices)
        padded = self.halo.around(box, self.shape) if self.halo else box
        inside = (
            slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, padded, strict=True)
        )
        return self.function(*(read(one, padded) for one in (self.source, *self.others)))[*inside]


def measured(
    function: Callable[..., Any], pixels: Sliceable, *arguments: Any
) -> Callable[[Box], Any]:
    """`function(the pixels of a box, *arguments)`, in a form that can be sent to a worker."""
    return partial(_measure, function, pixels, arguments)


def _measure(function: Callable[..., Any], pixels: Sliceable, arguments: Any, box: Box) -> Any:
    return function(read(pixels, box), *arguments)
