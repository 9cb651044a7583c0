"""Otsu's (1979) level, in stages whose results add up over the tiles of an image."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.engines import arrays
from morphchain.program.table import extremes
from morphchain.tiling.boxes import Array

Span = tuple[float, float]  # the lowest and the highest finite pixel

_FLOAT_BINS = 256
_MOST_BINS = 1 << 16
_COUNTED_AT_ONCE = 1 << 20


class Histogram(NamedTuple):
    counts: NDArray[Any]
    centres: NDArray[Any]


def _finite(pixels: Array) -> Array:
    if pixels.dtype.kind != "f":
        return pixels
    finite = pixels[arrays.library_of(pixels).isfinite(pixels)]
    return finite.astype(np.result_type(pixels.dtype, np.float32))


def known_span(dtype: np.dtype[Any]) -> Span | None:
    """A span that serves whatever the pixels are, if there is a bin for every value."""
    return extremes(dtype) if dtype.kind != "f" and dtype.itemsize <= 2 else None


def span_of(pixels: Array) -> Span:
    with arrays.using(pixels):
        pixels = _finite(pixels)
        return (pixels.min().item(), pixels.max().item()) if pixels.size else (math.inf, -math.inf)


def widest(spans: Iterable[Span]) -> Span:
    lows, highs = zip(*spans, strict=True)
    return min(lows), max(highs)


def histogram_of(pixels: Array, span: Span) -> Histogram:
    """With scikit-image's bins: one for each integer, or 256 over the range of floats."""
    low, high = span
    if low >= high or pixels.dtype.kind == "b":
        return Histogram(
            np.ones(1), np.array([high if low == high and pixels.dtype != bool else 0])
        )
    whole = pixels.dtype.kind != "f"
    bins = int(min(high - low + 1, _MOST_BINS)) if whole else _FLOAT_BINS
    counts: Any
    if not known_span(pixels.dtype):
        kind = np.result_type(pixels.dtype, np.float32) if not whole else np.float64
        ends = low - whole / 2, high + whole / 2
        edges = np.histogram_bin_edges(np.empty(0, kind), bins, ends)
        if arrays.on_host(pixels):
            counts = np.histogram(_finite(pixels), bins, ends)[0]
        else:
            counts = _counted_on_a_gpu(pixels, edges)
        return Histogram(counts, (edges[:-1] + edges[1:]) / 2)
    if arrays.on_host(pixels):
        tiles = np.array_split(pixels.ravel(), pixels.size // _COUNTED_AT_ONCE + 1)
        counts = sum(np.bincount(tile.astype(np.intp) - low, minlength=bins) for tile in tiles)
    else:
        counts = _counted_on_a_gpu(pixels, np.arange(low - 0.5, high + 1, dtype=np.float32))
    return Histogram(np.asarray(counts), np.arange(low, high + 1))


def _counted_on_a_gpu(pixels: Array, edges: NDArray[Any]) -> NDArray[Any]:
    """As floats, since CUB, which counts for CuPy, drops some int8 and int16 samples."""
    with arrays.using(pixels):
        samples = _finite(pixels) if pixels.dtype.kind == "f" else pixels.astype(edges.dtype)
        return np.asarray(arrays.library_of(pixels).histogram(samples, bins=edges)[0].get())


def summed(histograms: Iterable[Histogram]) -> Histogram:
    counts, centres = next(rest := iter(histograms))
    return Histogram(sum((histogram.counts for histogram in rest), counts), centres)


def level_from(histogram: Histogram) -> Any:
    from skimage.filters import threshold_otsu  # slow to import

    filled = np.flatnonzero(histogram.counts)
    if len(filled) < 2:
        return histogram.centres[histogram.counts.argmax()]
    return threshold_otsu(hist=(histogram.counts, histogram.centres.astype(float)))


def level_of(pixels: Array) -> Any:
    return level_from(histogram_of(pixels, span_of(pixels)))


def level_in_tiles(
    dtype: np.dtype[Any],
    on_tiles: Callable[..., Iterable[Any]],
    deferred: Callable[[Any], Any] = lambda function: function,
) -> Any:
    """`on_tiles(function, *arguments)` gives `function(tile, *arguments)` for every tile.

    If those results are not computed yet, `deferred` makes a function wait for them.
    """
    span = known_span(dtype) or deferred(widest)(on_tiles(span_of))
    return deferred(level_from)(deferred(summed)(on_tiles(histogram_of, span)))
