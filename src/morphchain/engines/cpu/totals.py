"""Sums of small integers at the speed of memory. NumPy widens them through a slow buffer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.engines.cpu.jit import Pixel, compiled
from morphchain.engines.cpu.memory import least, poke_word, take_ticket
from morphchain.engines.cpu.threads import share, thread_count

_PIECE = 1 << 16
_PIECES_A_THREAD = 8


def _sum_pieces(table: int, size: int, pixels: Pixel) -> None:
    """The table holds a ticket counter, and then each piece's sum."""
    while True:
        start = take_ticket(table) * _PIECE
        if start >= size:
            return
        total = np.uint32(0)  # a piece's sum fits, and narrow lanes add more at a time
        for index in range(start, least(start + _PIECE, size)):
            total = np.uint32(total + pixels[index])
        poke_word(table + 8 + 8 * (start // _PIECE), total)


def total_of(pixels: NDArray[Any], workers: int | None) -> np.int64:
    """The sum of an array of bools or integers of up to 16 bits."""
    plain = (
        pixels.dtype.kind == "u"
        and pixels.dtype.isnative
        and pixels.flags.forc
        and pixels.flags.aligned
    )
    if not plain:
        return np.int64(
            np.count_nonzero(pixels) if pixels.dtype.kind == "b" else pixels.sum(dtype=np.int64)
        )
    pieces = -(-pixels.size // _PIECE)
    table = np.zeros(1 + pieces, np.int64)
    routine = compiled(_sum_pieces, pixels.dtype).ctypes
    pointer = pixels.ctypes.data_as(routine.argtypes[-1])
    threads = min(thread_count(workers), 1 + pieces // _PIECES_A_THREAD)
    share(lambda: routine(table.ctypes.data, pixels.size, pointer), threads)
    return np.int64(table[1:].sum())
