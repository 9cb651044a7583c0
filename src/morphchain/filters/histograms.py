"""The histograms that thresholds are found from. Those of an image's tiles add up."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain import algorithms
from morphchain.compiling.gpu import contiguous
from morphchain.compiling.gpu_kernels import MOST_PIXELS
from morphchain.engines import arrays
from morphchain.program.table import extremes
from morphchain.tiling.boxes import Array

Span = tuple[float, float]  # the lowest and the highest finite pixel

_NO_SPAN = math.inf, -math.inf
_FLOAT_BINS = 256
_MOST_BINS = 1 << 16


class Histogram(NamedTuple):
    counts: NDArray[Any]
    centres: NDArray[Any]


def finite_pixels(pixels: NDArray[Any]) -> NDArray[Any]:
    if pixels.dtype.kind != "f":
        return pixels
    return np.asarray(pixels[np.isfinite(pixels)], np.result_type(pixels.dtype, np.float32))


def known_span(dtype: np.dtype[Any]) -> Span | None:
    """A span that serves whatever the pixels are, if there is a bin for every value."""
    return extremes(dtype) if dtype.kind != "f" and dtype.itemsize <= 2 else None


def span_of(pixels: Array) -> Span:
    if not arrays.on_host(pixels):
        return widest([_NO_SPAN, *_in_parts(algorithms.histograms.cuda.spans, pixels)])
    if pixels.size and all(map(math.isfinite, span := (pixels.min().item(), pixels.max().item()))):
        return span
    pixels = finite_pixels(pixels)
    return (pixels.min().item(), pixels.max().item()) if pixels.size else _NO_SPAN


def _in_parts(function: Callable[..., Any], pixels: Array, *arguments: Any) -> list[Any]:
    """The results of a GPU's function for batches, on as many pixels at once as it takes."""
    with arrays.using(pixels):
        flat, starts = contiguous(pixels).reshape(1, -1), range(0, pixels.size, MOST_PIXELS)
        return [function(flat[:, at : at + MOST_PIXELS], *arguments)[0] for at in starts]


def widest(spans: Iterable[Span]) -> Span:
    lows, highs = zip(*spans, strict=True)
    return min(lows), max(highs)


def histogram_of(pixels: Array, span: Span, workers: int | None = None) -> Histogram:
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
        ends = tuple(np.array([low - whole / 2, high + whole / 2], kind))
        if not whole and not np.diff(np.linspace(low, high, bins + 1, dtype=kind)).all():
            return _of_close_values(arrays.to_host(pixels), span)
        edges = np.histogram_bin_edges(np.empty(0, kind), bins, ends)
        if arrays.on_host(pixels) and not whole and pixels.size > _MOST_BINS:
            counts = algorithms.histograms.counted_between(pixels, edges, workers)
        elif arrays.on_host(pixels):
            counts = np.histogram(finite_pixels(pixels), bins, ends)[0]
        else:
            counts = sum(_in_parts(algorithms.histograms.cuda.counted_between, pixels, edges))
        return Histogram(counts, (edges[:-1] + edges[1:]) / 2)
    if arrays.on_host(pixels) and pixels.size > _MOST_BINS and span == known_span(pixels.dtype):
        counts = algorithms.histograms.counted(pixels, workers)
    elif arrays.on_host(pixels):
        counts = np.bincount(pixels.ravel().astype(np.intp) - low, minlength=bins)
    else:
        counts = sum(_in_parts(algorithms.histograms.cuda.counted, pixels, low, bins))
    return Histogram(np.asarray(counts), np.arange(low, high + 1))


def _of_close_values(pixels: NDArray[Any], span: Span) -> Histogram:
    """Where edges between them could not be told apart, each value that can occur has a bin."""
    pixels = finite_pixels(pixels)
    low, high = np.array(span, pixels.dtype)
    values = [low]
    while values[-1] < high:
        values.append(np.nextafter(values[-1], high))
    centres = np.array(values)
    return Histogram(
        np.bincount(centres.searchsorted(pixels.ravel()), minlength=len(centres)), centres
    )


def summed(histograms: Iterable[Histogram]) -> Histogram:
    counts, centres = next(rest := iter(histograms))
    return Histogram(sum((histogram.counts for histogram in rest), counts), centres)
