"""Compresses a TIFF's strips and tiles with the zlib-ng in imagecodecs.

On the long runs of labels it is several times as fast as the Deflate that tifffile would choose.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from morphchain.files.pixels.rearranged import in_reading_order
from morphchain.tiling.boxes import Sliceable

_LEVEL = 2  # On labels it is as fast as level 1, and gives half the bytes.
_STRIP_BYTES = 1 << 20  # Each strip costs a fresh start, which smaller ones would feel.


def strip_height(pixels: Sliceable) -> int:
    """Choose the number of rows in a strip."""
    height, width = pixels.shape[-2:]
    rows = _STRIP_BYTES // (width * pixels.dtype.itemsize)
    return min(max(rows, 1), height)


def strips(pixels: Sliceable, height: int) -> Iterator[bytes]:
    """Yield the compressed strips of all pages. The last one of a page may have fewer rows."""
    page_height, width = pixels.shape[-2:]
    # Pixels that are not in memory come in pieces, which may end in the middle of a strip.
    pieces = [pixels] if isinstance(pixels, np.ndarray) else in_reading_order(pixels, 1)
    rows = np.empty((0, width), pixels.dtype)
    top = 0  # the first row of the next strip, in its page
    for piece in pieces:
        new_rows = piece.reshape(-1, width)
        rows = np.concatenate([rows, new_rows]) if len(rows) else new_rows
        while len(rows) >= (count := min(height, page_height - top)):
            yield _compressed(rows[:count])
            rows = rows[count:]
            top = (top + count) % page_height


def tiles(parts: Iterable[NDArray[Any]], shape: tuple[int, int]) -> Iterator[bytes]:
    """Compress each tile. One at the image's edge is first filled up to the shape of all."""
    for part in parts:
        tile = np.zeros(shape, part.dtype)
        tile[: part.shape[0], : part.shape[1]] = part
        yield _compressed(tile)


def _compressed(pixels: NDArray[Any]) -> bytes:
    native: Any = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
    return bytes(imagecodecs.zlibng_encode(native, _LEVEL))
