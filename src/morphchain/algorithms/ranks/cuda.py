"""One rank of a window of any size, on the current GPU."""

from math import prod

import numpy as np

from morphchain.compiling.gpu import contiguous, load_cupy
from morphchain.compiling.gpu_kernels import MOST_PIXELS, THREADS, Kernels, grid, key_of, typed
from morphchain.planning.ranks import Window
from morphchain.program.line import pitches
from morphchain.program.table import Border
from morphchain.tiling.boxes import Array

KERNELS = Kernels(("borders.cuh", "ranks.cu"))
_MOST_READS = 1 << 33  # in a launch, since a GPU that drives a display ends a long one


def takes(window: Window) -> bool:
    return sum(map(bool, window.reach)) <= 3


def ranked(image: Array, window: Window, border: Border) -> Array:
    cupy, dtype = load_cupy(), image.dtype
    order = sorted(range(image.ndim), key=lambda axis: window.reach[axis] > 0)
    source, cells = contiguous(image.transpose(order)), window.cells.transpose(order)
    padded = [size + side - 1 for size, side in zip(source.shape, cells.shape, strict=True)]
    if prod(padded) > MOST_PIXELS:
        raise MemoryError("too many pixels for one launch")
    grids = [grid(shape, min(image.ndim, 3)) for shape in (source.shape, padded)]
    nan = np.uint64(key_of(np.nan, dtype) if dtype.kind == "f" else 0)
    with np.errstate(over="ignore"):
        outside = np.uint64(key_of(border.fill, dtype)) if border.fill == border.fill else nan
    keys, result = cupy.empty(padded, f"u{dtype.itemsize}"), cupy.empty(source.shape, dtype)
    KERNELS.launch("pad_keys", keys.size, *typed(source), *grids, border.mode, outside, nan, keys)
    offsets = cupy.asarray(np.argwhere(cells).dot(pitches(padded)).astype(np.int32))
    step = max(_MOST_READS // (window.size * 2 * dtype.itemsize), THREADS)
    for start in range(0, image.size, step):
        stop = min(start + step, image.size)
        given = keys, *grids, offsets, window.size, window.rank, start, stop, nan, *typed(result)
        KERNELS.launch("select_rank", stop - start, *given, shared_bytes=16 * 4 * THREADS)
    return result.transpose(np.argsort(order).tolist())
