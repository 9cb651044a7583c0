"""Pixels that are rearranged as they are read."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.tiling.boxes import Sliceable, Slices, read, tiles, whole

_TILE_BYTES = 16 << 20


@dataclass(frozen=True, eq=False)
class Rearranged:
    source: Sliceable

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.dtype


def _with(items: tuple[Any, ...], axis: int, item: Any) -> tuple[Any, ...]:
    return (*items[:axis], item, *items[axis + 1 :])


@dataclass(frozen=True, eq=False)
class Arranged(Rearranged):
    places: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape[place] for place in self.places)

    def __getitem__(self, slices: Slices) -> Any:
        own = tuple(slices[axis] for axis in np.argsort(self.places))
        return self.source[own].transpose(self.places)


@dataclass(frozen=True, eq=False)
class Taken(Rearranged):
    axis: int
    indices: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return _with(self.source.shape, self.axis, len(self.indices))

    def __getitem__(self, slices: Slices) -> Any:
        each = (slice(index, index + 1) for index in self.indices[slices[self.axis]])
        return np.concatenate([self.source[_with(slices, self.axis, at)] for at in each], self.axis)


@dataclass(frozen=True, eq=False)
class Indexed(Rearranged):
    axis: int
    index: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.source.shape[: self.axis], *self.source.shape[self.axis + 1 :])

    def __getitem__(self, slices: Slices) -> Any:
        own = slice(self.index, self.index + 1)
        return self.source[*slices[: self.axis], own, *slices[self.axis :]].squeeze(self.axis)


@dataclass(frozen=True, eq=False)
class Projected(Rearranged):
    """The maximum or the mean along an axis. One plane is read at a time."""

    axis: int
    method: str

    @property
    def shape(self) -> tuple[int, ...]:
        return _with(self.source.shape, self.axis, 1)

    @property
    def dtype(self) -> np.dtype[Any]:
        given = self.source.dtype.newbyteorder("=")
        return given if self.method == "max" else np.result_type(given, np.float32)

    def __getitem__(self, slices: Slices) -> Any:
        count = self.source.shape[self.axis]
        planes = (self.source[_with(slices, self.axis, slice(at, at + 1))] for at in range(count))
        if self.method == "max":
            return np.asarray(reduce(np.maximum, planes), self.dtype)
        with np.errstate(invalid="ignore"):
            total = reduce(np.add, (np.asarray(plane, float) for plane in planes))
        return (total / count).astype(self.dtype)


@dataclass(frozen=True, eq=False)
class Followed(Rearranged):
    """The source, and after it along an axis the one index that `last` has there."""

    axis: int
    last: Sliceable

    @property
    def shape(self) -> tuple[int, ...]:
        return _with(self.source.shape, self.axis, self.source.shape[self.axis] + 1)

    def __getitem__(self, slices: Slices) -> Any:
        span, size = slices[self.axis], self.source.shape[self.axis]
        spans = [(self.source, span.start, min(span.stop, size)), (self.last, 0, span.stop - size)]
        pieces = [part[_with(slices, self.axis, slice(a, b))] for part, a, b in spans if a < b]
        return np.concatenate(pieces, self.axis)


@dataclass(frozen=True, eq=False)
class Reduced(Rearranged):
    """The next level of a pyramid: the mean of each block of pixels, or else its first."""

    shape: tuple[int, ...]
    averages: bool

    def __getitem__(self, slices: Slices) -> Any:
        edges = list(map(_edges, slices, self.shape, self.source.shape))
        pixels = read(self.source, tuple(range(at[0], max(at[-1], at[-2] + 1)) for at in edges))
        for axis, at in enumerate(edges):
            if self.shape[axis] != self.source.shape[axis]:
                pixels = self._along(pixels, axis, at - at[0])
        if pixels.dtype.kind == "f" and self.dtype.kind != "f":
            pixels = np.rint(pixels)
        return pixels.astype(self.dtype, copy=False)

    def _along(self, pixels: NDArray[Any], axis: int, edges: NDArray[Any]) -> Any:
        total = pixels.take(edges[:-1], axis)
        if not self.averages or (self.dtype.kind != "f" and self.dtype.itemsize == 8):
            return total
        counts = np.maximum(np.diff(edges), 1).reshape(-1, *[1] * (pixels.ndim - 1 - axis))
        total = total.astype(np.result_type(self.dtype, np.float32), copy=False)
        with np.errstate(all="ignore"):
            for step in range(1, counts.max()):
                more = pixels.take(edges[:-1] + step, axis, mode="clip")
                np.add(total, more, out=total, where=bool(counts.min() > step) or counts > step)
            total /= counts.astype(total.dtype)
        return total


def _edges(span: slice, size: int, larger: int) -> Any:
    """Where the blocks start. A whole factor holds although the level's size was rounded."""
    factor = round(larger / size)
    ratio = factor if abs(factor * size - larger) < factor else larger / size
    return np.minimum((np.arange(span.start, span.stop + 1) * ratio).astype(int), larger)


def in_reading_order(pixels: Sliceable, whole_axes: int = 0) -> Iterator[NDArray[Any]]:
    """The pixels in reading order, in tiles that hold at least the last axes whole."""
    shape, room = pixels.shape, _TILE_BYTES // pixels.dtype.itemsize
    tile = [min(max(room // prod(shape[axis + 1 :]), 1), n) for axis, n in enumerate(shape)]
    tile[len(shape) - whole_axes :] = shape[len(shape) - whole_axes :]
    return (read(pixels, box) for box in tiles(whole(pixels), tile))
