"""Counts the values of 8 and 16-bit pixels, and floats in bins."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.bands import bands_of, threads_for
from morphchain.compiling.jit import kernel
from morphchain.compiling.memory import at
from morphchain.compiling.threads import each

_TABLES = 2  # neighbours are often equal, and adding to one counter twice has to wait


def counted(pixels: NDArray[Any], workers: int | None) -> NDArray[np.int64]:
    """From the dtype's lowest value to its highest."""
    flat = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("=")).reshape(-1)
    bits, tables = flat.view(f"u{flat.itemsize}"), []

    def count(band: range) -> None:
        _count(
            bits[band.start : band.stop], own := np.zeros((256**flat.itemsize, _TABLES), np.int32)
        )
        tables.append(own[:, 0] + own[:, 1])

    threads = threads_for(flat.size, workers)
    each(count, bands_of(range(flat.size), 1, threads), threads)
    counts: NDArray[np.int64] = np.sum(tables, axis=0, dtype=np.int64)
    return np.roll(counts, len(counts) // 2) if flat.dtype.kind == "i" else counts


@kernel
def _count(pixels: Any, tables: Any) -> None:
    for x in range(len(pixels)):
        tables[pixels[x], x & _TABLES - 1] += 1


def counted_between(
    pixels: NDArray[Any], edges: NDArray[Any], workers: int | None
) -> NDArray[np.int64]:
    """As `numpy.histogram` counts floats between equally spaced edges."""
    flat, tables = np.ascontiguousarray(pixels, edges.dtype).reshape(-1), []

    def count(band: range) -> None:
        tables.append(own := np.zeros((len(edges) - 1, _TABLES), np.int64))
        _count_between(flat[band.start : band.stop], edges, own)

    threads = threads_for(flat.size, workers)
    each(count, bands_of(range(flat.size), 1, threads), threads)
    return np.asarray(np.sum(tables, axis=(0, 2)))


@kernel
def _count_between(pixels: Any, edges: Any, tables: Any) -> None:
    last, low, high = len(tables) - 1, np.float64(edges[0]), np.float64(edges[-1])
    scale = len(tables) / (high - low)
    for x in range(len(pixels)):
        if low <= pixels[x] <= high:
            guess = (pixels[x] - low) * scale
            own = int(guess) if guess < last else last
            while pixels[x] < edges[at(own)]:
                own -= 1
            while own < last and pixels[x] >= edges[at(own + 1)]:
                own += 1
            tables[at(own), x & _TABLES - 1] += 1
