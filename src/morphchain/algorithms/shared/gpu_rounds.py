"""Work on the current GPU that goes on in rounds until no tile is due. See `tiles.cuh`."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from morphchain.algorithms.shared.neighbours import Neighbourhood
from morphchain.compiling.gpu import load_cupy
from morphchain.compiling.gpu_kernels import THREADS, Kernels, as_volume, grid, typed
from morphchain.tiling.boxes import Array

_FLAT_TILE, _DEEP_TILE = (1, 32, 32), (8, 8, 16)
_FRONT_FACE = 0x1FF
# So many are launched before anyone looks. A round with nothing due costs next to nothing.
FIRST_ROUNDS = 8


def kernels(around: Neighbourhood, key_bytes: int, is_flood: bool) -> Kernels:
    key = "unsigned long long" if key_bytes > 4 else "unsigned"
    files = "forest.cuh", "tiles.cuh", "relaxation.cu", "watershed.cu"
    constants = f"constexpr int NEIGHBOURS = {around.bits}, IS_FLOOD = {is_flood:d};"
    return Kernels(files, f"{constants} typedef {key} Key;")


class Rounds:
    """Those of one kernel, whose last parameters are the grids, the schedule and the round."""

    def __init__(
        self, shape: tuple[int, ...], around: Neighbourhood, key_bytes: int, is_flood: bool = False
    ) -> None:
        self.kernels = kernels(around, key_bytes, is_flood)
        self.tile = _DEEP_TILE if around.bits & _FRONT_FACE else _FLAT_TILE
        sides = zip(as_volume(shape[-around.ndim :]), self.tile, strict=True)
        self._tiles = prod(shape[: -around.ndim]), *(-(-size // tile) for size, tile in sides)
        self._grids = grid(shape, around.ndim), grid(self._tiles, 3)
        self.schedule = load_cupy().zeros(1 + 2 * prod(self._tiles), np.int32)
        self.next = 0

    def batches(self) -> Iterator[int]:
        """Ever more rounds. They end when a straight path would have crossed an item twice."""
        count, total = FIRST_ROUNDS, 0
        while total < 2 * sum(self._tiles[1:]) + 4 * FIRST_ROUNDS:
            yield count
            count = total = total + count

    def launch(self, name: str, count: int, *arguments: Any, shared_bytes: int) -> None:
        threads = prod(self._tiles) * THREADS
        for number in range(self.next, self.next + count):
            own = *arguments, *self._grids, self.schedule, number
            self.kernels.launch(name, threads, *own, shared_bytes=shared_bytes)
        self.next += count

    def relax(self, count: int, levels: Array, limits: Array, is_reversed: bool) -> None:
        cells = prod(size + 2 * (size > 1) for size in self.tile)
        size = cells * max(levels.dtype.itemsize, 4)
        self.launch("relax", count, levels, *typed(limits, is_reversed), shared_bytes=size)

    @property
    def last_due(self) -> Array:
        """The work is done if this, once it is fetched, is below `next`."""
        return self.schedule[:1]
