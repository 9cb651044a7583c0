"""The units in which the kernel works, and what a GPU offers it."""

from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

WARP = 32
SECTOR_BYTES = 32  # the least that global memory moves
RUN_BYTES = 16  # what a lane moves at once
VECTOR_BYTES = WARP * RUN_BYTES  # what a warp computes at once


class PixelUnits(NamedTuple):
    """For one dtype, in pixels. Shared memory holds a bool in one bit."""

    word: int
    run: int
    sector: int
    vector: int

    @classmethod
    @cache
    def of(cls, dtype: np.dtype[Any]) -> Self:
        size, bits = dtype.itemsize, 1 if dtype.kind == "b" else 8 * dtype.itemsize
        word = max(32 // bits, 1)
        return cls(word, RUN_BYTES // size, SECTOR_BYTES // size, 8 * VECTOR_BYTES // bits)

    @property
    def transfers(self) -> int:
        """How many tasks it takes to load or to store a vector."""
        return self.vector // (WARP * self.run)

    def in_bytes(self, pixels: Any) -> Any:
        """Of shared memory."""
        return pixels * VECTOR_BYTES // self.vector


class Capacity(NamedTuple):
    """What one GPU holds of one dtype's kernel at a time."""

    multiprocessors: int
    warps: int  # on each of them
    blocks: int
    shared_bytes: int
    block_bytes: int  # the most shared memory that one block may ask for
    reserved_bytes: int  # what the driver adds to that
