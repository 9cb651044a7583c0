"""uint16 images on a coarser or a finer grid, in integers, so that every device rounds alike.

The grid starts at the first pixel, so a tile that starts on it comes out as it does in the whole.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.smoothing import cuda
from morphchain.compiling.bands import as_rows, bands_of, in_bands, threads_for
from morphchain.compiling.jit import kernel
from morphchain.compiling.memory import at
from morphchain.compiling.threads import each
from morphchain.engines.arrays import on_host
from morphchain.tiling.boxes import Array

Levels = Array  # of uint16: a volume, or a plane as a volume of one layer
HIGHEST = 65535
HALVED = 1, 2, 2  # the commonest factors, whose own kernels are three times as fast

_ONE = 256  # the weights of an interpolation add up to it


def quantised(image: NDArray[Any], first: float, last: float, workers: int | None) -> Levels:
    """With these values at 0 and at the highest level. NaN is 0."""
    scale = HIGHEST / (last / 2 - first / 2) / 2
    if not on_host(image):
        return cuda.quantised(image, first, scale)
    levels = np.empty(image.shape, np.uint16)
    # Numba has no float16, and bools and bytes can share their code.
    dtype = {"f2": "f4", "b1": "u1"}.get(image.dtype.str[1:], image.dtype.str[1:])
    rows, threads = as_rows(image), threads_for(image.size, workers)

    def convert(band: range) -> None:
        pixels = np.require(rows[band.start : band.stop], dtype, ["C", "A", "W"])
        _quantise(pixels.ravel(), first, scale, as_rows(levels)[band.start : band.stop].ravel())

    each(convert, bands_of(range(len(rows)), rows.shape[1], threads, 1 << 20), threads)
    return levels


def binned(levels: Levels, factors: Sequence[int], workers: int | None) -> Levels:
    """The mean of each bin. The last along an axis may be short."""
    if max(factors) == 1:
        return levels
    shape = [-(-n // f) for n, f in zip(levels.shape, factors, strict=True)]
    if not on_host(levels):
        return cuda.binned(levels, factors, shape)
    small = np.empty(shape, np.uint16)
    if tuple(factors) == HALVED:
        in_bands(_halve, as_rows(small), threads_for(levels.size, workers), levels)
        return small
    _by_rows(_bin, small, levels.size, workers, levels, np.array(factors), levels.shape[-1])
    return small


def enlarged(
    small: Levels, factors: Sequence[int], shape: Sequence[int], workers: int | None
) -> Levels:
    """Back on the grid that was binned, by linear interpolation between the bins' centres."""
    if max(factors) == 1:
        return small
    if not on_host(small):
        return cuda.enlarged(small, factors, shape)
    levels, tables = np.empty(shape, np.uint16), []
    if tuple(factors) == HALVED:
        in_bands(_doubling, as_rows(levels), threads_for(levels.size, workers), small, shape[1])
        return levels
    for size, factor, bins in zip(shape, factors, small.shape, strict=True):
        place = (_ONE * (2 * np.arange(size) + 1 - factor) // (2 * factor)).clip(0)
        before = np.minimum(place // _ONE, bins - 1)
        tables.append(np.stack([before, np.minimum(before + 1, bins - 1), place % _ONE], axis=1))
    _by_rows(_enlarge, levels, levels.size, workers, small, tuple(tables), small.shape[-1])
    return levels


def _by_rows(
    task: Any, target: Levels, pixels: int, workers: int | None, source: Levels, how: Any, sums: int
) -> None:
    rows, threads = range(len(as_rows(target))), threads_for(pixels, workers)

    def run(band: range) -> None:
        task(band.start, band.stop, target, source, how, np.empty(sums, np.int64))

    each(run, bands_of(rows, pixels // len(rows), threads), threads)


@kernel
def _quantise(pixels: Any, first: float, scale: float, levels: Any) -> None:
    for x in range(len(pixels)):
        level = (pixels[x] - first) * scale + 0.5
        level = level if level > 0 else 0.0
        levels[x] = np.int32(level if level < HIGHEST else HIGHEST)


@kernel
def _bin(start: int, stop: int, small: Any, levels: Any, factors: Any, sums: Any) -> None:
    for row in range(start, stop):
        z, y = divmod(row, small.shape[1])
        rows = 0
        for x in range(len(sums)):
            sums[x] = 0
        for layer in range(z * factors[0], min((z + 1) * factors[0], levels.shape[0])):
            for line in range(y * factors[1], min((y + 1) * factors[1], levels.shape[1])):
                rows, pixels = rows + 1, levels[layer, line]
                for x in range(len(sums)):
                    sums[x] += pixels[x]
        for x in range(small.shape[2]):
            first, total = x * factors[2], 0
            end = min(first + factors[2], len(sums))
            for column in range(first, end):
                total += sums[at(column)]
            small[z, y, x] = total / (rows * (end - first)) + 0.5


@kernel
def _enlarge(start: int, stop: int, levels: Any, small: Any, tables: Any, sums: Any) -> None:
    """A table has the bin before each index, the one after it, and the weight of the latter."""
    layers, lines, columns = tables
    for row in range(start, stop):
        z, y = divmod(row, levels.shape[1])
        for x in range(len(sums)):
            sums[x] = 0
        for a in range(2 if layers[z, 2] else 1):
            for b in range(2):
                weight = layers[z, 2] if a else _ONE - layers[z, 2]
                weight *= lines[y, 2] if b else _ONE - lines[y, 2]
                pixels = small[layers[z, a], lines[y, b]]
                for x in range(len(sums)):
                    sums[x] += weight * pixels[x]
        target = levels[z, y]
        for x in range(len(target)):
            before, after = sums[at(columns[x, 0])], sums[at(columns[x, 1])]
            target[x] = at(before * _ONE + (after - before) * columns[x, 2] + _ONE**3 // 2) >> 24


@kernel
def _halve(start: int, stop: int, small: Any, levels: Any) -> None:
    _, height, width = levels.shape
    for row in range(start, stop):
        z, y = divmod(row, (height + 1) // 2)
        upper, lower, own = levels[z, 2 * y], levels[z, min(2 * y + 1, height - 1)], small[row]
        own[-1] = (upper[-1] + lower[-1] + 1) >> 1
        for x in range(width // 2):
            left, right = at(2 * x), at(2 * x + 1)
            own[x] = np.uint32(upper[left] + upper[right] + lower[left] + lower[right] + 2) >> 2


def _doubling(start: int, stop: int, rows: Levels, small: Levels, height: int) -> None:
    sums, pairs = np.empty((2, small.shape[2] + 2), np.uint32)
    _double(start, stop, rows, small, height, sums, pairs, pairs.view(np.uint16))


@kernel
def _double(
    start: int, stop: int, rows: Any, small: Any, height: int, sums: Any, pairs: Any, pixels: Any
) -> None:
    """A pixel lies a quarter of the way from its own bin's centre to the next one's.

    Two are made at once, as the halves of one of the `pairs`, which `pixels` views.
    """
    middle, right = sums[1:], sums[2:]
    for row in range(start, stop):
        z, y = divmod(row, height)
        other = min(max(y // 2 + y % 2 * 2 - 1, 0), small.shape[1] - 1)
        near, far, target = small[z, y // 2], small[z, other], rows[row]
        for x in range(len(near)):
            middle[x] = 3 * near[x] + far[x]
        sums[0], sums[-1] = sums[1], sums[-2]
        for x in range(len(near)):
            first, second = 3 * middle[x] + sums[x] + 8, 3 * middle[x] + right[x] + 8
            pairs[x] = np.uint32(first) >> 4 | np.uint32(second) >> 4 << 16
        for x in range(len(target)):
            target[x] = pixels[x]
