"""Boxes: the indices of a rectangular part of an image, as one range for each axis."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = Any  # NumPy's, CuPy's or Dask's, or an engine's own
Box = tuple[range, ...]
Slices = tuple[slice, ...]


class Sliceable(Protocol):
    """Any array, such as NumPy's, Dask's or Zarr's. It is given a slice with both ends per axis."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, slices: Slices, /) -> Any: ...


def whole(pixels: Sliceable) -> Box:
    return tuple(map(range, pixels.shape))


def box_of(slices: Slices) -> Box:
    return tuple(range(span.start, span.stop) for span in slices)


def bytes_of(pixels: Sliceable) -> int:
    return prod(pixels.shape) * pixels.dtype.itemsize


def tiles(region: Box, size: Sequence[int]) -> Iterator[Box]:
    cuts = zip(region, size, strict=True)
    return product(*([span[a : a + n] for a in range(0, len(span), n)] for span, n in cuts))


def cut(array: Array, box: Box) -> Array:
    return array[tuple(slice(span.start, span.stop) for span in box)]


def wrapped_cut(array: Array, box: Box) -> Array:
    """The pixels of a box, which wraps round the image wherever it leaves it."""
    for axis, (span, size) in enumerate(zip(box, array.shape, strict=True)):
        if span.start < 0 or span.stop > size:
            starts = range(span.start // size * size, span.stop, size)
            turns = [range(max(span.start - at, 0), min(span.stop - at, size)) for at in starts]
            cuts = {t: wrapped_cut(array, (*box[:axis], t, *box[axis + 1 :])) for t in set(turns)}
            return np.concatenate([cuts[turn] for turn in turns], axis)
    return cut(array, box)


def read(pixels: Sliceable, box: Box | None = None) -> NDArray[Any]:
    """The same in memory. By default the box is the whole image."""
    return np.asarray(wrapped_cut(pixels, whole(pixels) if box is None else box))
