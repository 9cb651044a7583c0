"""Images that are read and computed one box at a time, so that none need fit in memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from morphchain.engines.boxes import Box, cut
from morphchain.engines.crops import Margin
from morphchain.program.schedule import choose_tile, round_up

Slices = tuple[slice, ...]

_TOO_LARGE = 1e40


class Pixels(Protocol):
    """Any array, such as NumPy's, Dask's or Zarr's. It is given a slice with both ends per axis."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, slices: Slices, /) -> Any: ...


def whole(pixels: Pixels) -> Box:
    return tuple(map(range, pixels.shape))


def box_of(slices: Slices) -> Box:
    return tuple(range(span.start, span.stop) for span in slices)


def bytes_of(pixels: Pixels) -> int:
    return prod(pixels.shape) * pixels.dtype.itemsize


def read(pixels: Pixels, box: Box | None = None) -> NDArray[Any]:
    """A box in memory. Where it leaves the image, it wraps round."""
    box = whole(pixels) if box is None else box
    for axis, (span, size) in enumerate(zip(box, pixels.shape, strict=True)):
        if span.start < 0 or span.stop > size:
            halves = range(span.start % size, size), range(span.stop % size)
            boxes = ((*box[:axis], half, *box[axis + 1 :]) for half in halves)
            return np.concatenate([read(pixels, half) for half in boxes], axis)
    return np.asarray(cut(pixels, box))


@dataclass(frozen=True, eq=False)
class Computed:
    """A function of an image, for which a crop with this margin is as good as the whole."""

    source: Pixels
    function: Callable[[NDArray[Any]], NDArray[Any]]
    dtype: np.dtype[Any]
    margin: Margin | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def __getitem__(self, slices: Slices) -> NDArray[Any]:
        box = box_of(slices)
        crop = self.margin.around(box, self.shape) if self.margin else box
        inside = (
            slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, crop, strict=True)
        )
        return self.function(read(self.source, crop))[*inside]


def padded_size(tile: Sequence[int], reach: Sequence[int], shape: Sequence[int]) -> int:
    return prod(min(n + 2 * far, size) for n, far, size in zip(tile, reach, shape, strict=True))


def tile_for(
    shape: Sequence[int], reach: Sequence[int], unit: Sequence[int], wanted: int, most: int
) -> list[int]:
    """A multiple of `unit` that with its margin has about `wanted` pixels.

    It has more, up to `most`, rather than be nearly all margin; and more than that only if it must.
    """
    touched = list(map(round_up, reach, unit))  # files are read in whole units too

    def in_pixels(units: Sequence[int]) -> list[int]:
        return [min(n * each, size) for n, each, size in zip(units, unit, shape, strict=True)]

    def cost(units: Sequence[int], count: int) -> float:
        held = padded_size(tile := in_pixels(units), reach, shape)
        work = count * (held + padded_size(tile, touched, shape) + wanted / 8)
        return work * max(held / wanted, 1) ** 0.75 if held <= most else _TOO_LARGE * held

    counts = [-(-size // each) for size, each in zip(shape, unit, strict=True)]
    return in_pixels(choose_tile(counts, cost))


def measured(function: Callable[..., Any], pixels: Pixels, *arguments: Any) -> Callable[[Box], Any]:
    """`function(the pixels of a box, *arguments)`, in a form that can be sent to a worker."""
    return partial(_measure, function, pixels, arguments)


def _measure(function: Callable[..., Any], pixels: Pixels, arguments: Any, box: Box) -> Any:
    return function(read(pixels, box), *arguments)


def as_dask(pixels: Pixels, chunks: Any, reach: Sequence[int] = ()) -> Any:
    """In these chunks, but whole along the axes that the margin spans anyway."""
    import dask.array  # slow to import

    ndim = len(pixels.shape)
    wished = list(chunks or [1] * (ndim - 2) + ["auto"] * 2)[-ndim:]
    for axis, far in enumerate(reach):
        wished[axis] = -1 if far >= pixels.shape[axis] else wished[axis]
    meta = np.empty((0,) * ndim, pixels.dtype)
    return dask.array.from_array(
        _Indexed(pixels), tuple(wished), name=False, fancy=False, meta=meta
    )


class _Indexed:
    """Takes NumPy's basic indices. Dask passes a viewer's on, so just that plane is computed."""

    def __init__(self, pixels: Pixels) -> None:
        self._pixels, self.shape, self.dtype = pixels, pixels.shape, pixels.dtype
        self.ndim = len(self.shape)

    def __getitem__(self, key: tuple[int | slice, ...]) -> Any:
        chosen = [range(size)[index] for size, index in zip(self.shape, key, strict=True)]
        spans = [at if isinstance(at, range) else range(at, at + 1) for at in chosen]
        if all(spans):
            box = tuple(range(min(span[0], span[-1]), max(span[0], span[-1]) + 1) for span in spans)
            pixels = read(self._pixels, box)
        else:
            pixels = np.empty([len(span) * abs(span.step) for span in spans], self.dtype)
        return pixels[
            *(slice(None, None, at.step) if isinstance(at, range) else 0 for at in chosen)
        ]
