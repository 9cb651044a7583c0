"""Shares an array's rows among threads, in bands short enough for Ctrl-C to be heard soon."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.threads import each, thread_count

_FEWEST_PIXELS_A_THREAD = 1 << 17
_MOST_PIXELS_A_BAND = 1 << 22
_PIXELS_A_PIECE = 1 << 15


def as_rows(array: NDArray[Any]) -> NDArray[Any]:
    return array.reshape(-1, array.shape[-1])


def as_integers(array: NDArray[Any]) -> NDArray[Any]:
    """The same bits, so that all dtypes of one size share their compiled code."""
    return array.view(_INTEGERS[array.itemsize])


_INTEGERS = {size: np.dtype(f"i{size}") for size in (1, 2, 4, 8)}


def index_type(size: int) -> type[np.signedinteger[Any]]:
    return np.int32 if size < 2**31 - 2 else np.int64


def threads_for(pixels: int, workers: int | None) -> int:
    wanted = pixels // _FEWEST_PIXELS_A_THREAD
    return 1 if wanted < 2 else min(wanted, thread_count(workers))


def evenly(rows: range, count: int) -> list[range]:
    size = -(-len(rows) // count)
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def bands_of(rows: range, width: int, threads: int = 1, most: int | None = None) -> list[range]:
    """As many for each thread, of at most so many pixels unless a row is longer."""
    turns = -(-len(rows) * width // ((most or _MOST_PIXELS_A_BAND) * threads))
    return [rows] if turns * threads <= 1 else evenly(rows, turns * threads)


def in_bands(kernel: Callable[..., None], array: NDArray[Any], threads: int, *others: Any) -> None:
    """Calls `kernel(first row, row after the last, array, *others)` for a 2-D array's bands."""
    if threads == 1 and array.size <= _MOST_PIXELS_A_BAND:
        kernel(0, len(array), array, *others)
        return
    bands = bands_of(range(len(array)), array.shape[1], threads)
    each(lambda band: kernel(band.start, band.stop, array, *others), bands, threads)


def in_pieces(task: Callable[[range], None], rows: range, width: int, threads: int) -> None:
    """Runs the task on pieces that fit into the cache.

    A thread takes many in a row, since two that first touch one huge page both have to clear it.
    """

    def in_turn(band: range) -> None:
        for piece in bands_of(band, width, 1, _PIXELS_A_PIECE):
            task(piece)

    each(in_turn, bands_of(rows, width, threads, _MOST_PIXELS_A_BAND // 4), threads)


def copied(array: NDArray[Any], dtype: Any, workers: int | None) -> NDArray[Any]:
    """As `astype`, for an array in C order. Much of a copy's time goes to touching new memory."""
    if array.size < 2 * _FEWEST_PIXELS_A_THREAD or not array.flags.c_contiguous:
        return array.astype(dtype)
    copy, threads = np.empty(array.size, dtype), threads_for(array.size, workers)

    def fill(band: range) -> None:
        with np.errstate(over="ignore"):
            copy[band.start : band.stop] = array.reshape(-1)[band.start : band.stop]

    each(fill, bands_of(range(array.size), 1, threads), threads)
    return copy.reshape(array.shape)


def ranges(image: NDArray[Any], ndim: int, workers: int | None) -> list[NDArray[Any]]:
    """The lowest and the highest pixel of each item, shaped to broadcast."""
    found, spanned = [image, image], tuple(range(-ndim, 0))

    def find(side: int) -> None:
        found[side] = (image.max if side else image.min)(axis=spanned, keepdims=True)

    each(find, (0, 1), min(threads_for(image.size, workers), 2))
    return found
