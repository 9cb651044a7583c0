"""Shares an array's rows among threads, in bands short enough for Ctrl-C to be heard soon."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.threads import each, thread_count, worth_waking

_FEWEST_PIXELS_A_THREAD = 1 << 17
_MOST_PIXELS_A_BAND = 1 << 22
_PIXELS_A_PIECE = 1 << 15
_INTEGERS = {size: np.dtype(f"i{size}") for size in (1, 2, 4, 8)}


def as_rows(array: NDArray[Any]) -> NDArray[Any]:
    """Join all axes but the last into one."""
    return array.reshape(-1, array.shape[-1])


def as_integers(array: NDArray[Any]) -> NDArray[Any]:
    """View the array's bits as integers, so that all dtypes of one size share compiled code."""
    return array.view(_INTEGERS[array.itemsize])


def index_type(size: int) -> type[np.signedinteger[Any]]:
    """Choose int32 if it can number this many pixels, and int64 otherwise."""
    return np.int32 if size < 2**31 - 2 else np.int64


def threads_for(pixels: int, workers: int | None) -> int:
    """Choose how many threads are worth waking for this many pixels."""
    wanted = pixels // _FEWEST_PIXELS_A_THREAD
    return 1 if wanted < 2 else min(worth_waking(wanted), thread_count(workers))


def evenly(rows: range, count: int) -> list[range]:
    """Cut the rows into at most `count` ranges of equal length. The last may be shorter."""
    size = -(-len(rows) // count)
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def bands_of(rows: range, width: int, threads: int = 1, most: int | None = None) -> list[range]:
    """Cut the rows into bands, an equal number for each thread.

    A band has at most about `most` pixels, unless a single row is longer.
    """
    pixels_a_turn = (most or _MOST_PIXELS_A_BAND) * threads
    turns = -(-len(rows) * width // pixels_a_turn)
    count = turns * threads
    return [rows] if count <= 1 else evenly(rows, count)


def in_bands(kernel: Callable[..., None], array: NDArray[Any], threads: int, *others: Any) -> None:
    """Call `kernel(first row, row after the last, array, *others)` for a 2-D array's bands."""
    if threads == 1 and array.size <= _MOST_PIXELS_A_BAND:
        kernel(0, len(array), array, *others)
        return
    bands = bands_of(range(len(array)), array.shape[1], threads)
    each(lambda band: kernel(band.start, band.stop, array, *others), bands, threads)


def in_pieces(task: Callable[[range], None], rows: range, width: int, threads: int) -> None:
    """Run the task on ranges of rows that fit into the cache.

    A thread takes many in a row, since two that first touch one huge page both have to clear it.
    """

    def in_turn(band: range) -> None:
        for piece in bands_of(band, width, 1, _PIXELS_A_PIECE):
            task(piece)

    each(in_turn, bands_of(rows, width, threads, _MOST_PIXELS_A_BAND // 4), threads)


def copied(array: NDArray[Any], dtype: Any, workers: int | None) -> NDArray[Any]:
    """Return `array.astype(dtype)`, on several threads if the array is large and in C order.

    Threads help because much of a copy's time goes to touching new memory.
    """
    if array.size < 2 * _FEWEST_PIXELS_A_THREAD or not array.flags.c_contiguous:
        return array.astype(dtype)
    copy = np.empty(array.size, dtype)
    threads = threads_for(array.size, workers)

    def fill(band: range) -> None:
        with np.errstate(over="ignore"):
            copy[band.start : band.stop] = array.reshape(-1)[band.start : band.stop]

    each(fill, bands_of(range(array.size), 1, threads), threads)
    return copy.reshape(array.shape)


def ranges(image: NDArray[Any], ndim: int, workers: int | None) -> list[NDArray[Any]]:
    """Find the lowest and the highest pixel over the last `ndim` axes, shaped to broadcast."""
    spanned = tuple(range(-ndim, 0))
    reductions = image.min, image.max
    extremes = [image, image]  # Both are replaced, perhaps by different threads.

    def find(side: int) -> None:
        extremes[side] = reductions[side](axis=spanned, keepdims=True)

    each(find, (0, 1), min(threads_for(image.size, workers), 2))
    return extremes
