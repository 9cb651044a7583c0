"""Spans and histograms on the current GPU. Each takes a batch with one item in each row."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.gpu import fetched, load_cupy
from morphchain.compiling.gpu_kernels import THREADS, Kernels, key_of, side, typed, value_of
from morphchain.tiling.boxes import Array

KERNELS = Kernels(("histograms.cu",))
_STRETCH, _WINDOW = 32 * THREADS, 4096  # as in the kernels


def _launch(name: str, items: Array, is_reversed: bool, *others: Any, **options: int) -> None:
    count, size = items.shape
    stretches = -(-size // _STRETCH)
    arguments = *typed(items, is_reversed), size, side(stretches), *others
    KERNELS.launch(name, count * stretches * THREADS, *arguments, **options)


def key_spans(items: Array, is_reversed: bool, first: int = 0, last: int = 2**64 - 1) -> Array:
    """Of the keys from `first` to `last`: the lowest with all bits flipped, and the highest."""
    spans = load_cupy().zeros((len(items), 2), np.uint64)
    _launch("find_spans", items, is_reversed, np.uint64(first), np.uint64(last), spans)
    return spans


def spans(items: Array) -> list[tuple[Any, Any]]:
    """The lowest and the highest finite pixel. Where there is none, they are inf and -inf."""
    dtype, ends = items.dtype, []
    if dtype.kind == "f":
        ends = [key_of(end, dtype) for end in (np.finfo(dtype).min, np.finfo(dtype).max)]
    (found,) = fetched(key_spans(items, False, *ends))
    keys = zip((~found[:, 0]).tolist(), found[:, 1].tolist(), strict=True)
    return [
        (value_of(low, dtype).item(), value_of(high, dtype).item())
        if low <= high
        else (np.inf, -np.inf)
        for low, high in keys
    ]


def counted(items: Array, low: int, bins: int) -> NDArray[np.int64]:
    """For integers of up to 16 bits, with one bin for each value from `low`."""
    return _counted(items, None, key_of(low, items.dtype), bins)


def counted_between(items: Array, edges: NDArray[Any]) -> NDArray[np.int64]:
    return _counted(items, load_cupy().asarray(edges.astype(float)), 0, len(edges) - 1)


def _counted(items: Array, edges: Array, first: int, bins: int) -> NDArray[np.int64]:
    counts = load_cupy().zeros((len(items), bins), np.uint32)
    _launch("count", items, False, edges, first, bins, counts, shared_bytes=4 * _WINDOW)
    return fetched(counts)[0].astype(np.int64)
