"""Launches the kernels. On device arrays, nothing here waits for the GPU."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.gpu import by_value, current, load_cupy
from morphchain.compiling.gpu_errors import GpuError
from morphchain.compiling.gpu_tables import free_tables, resident
from morphchain.engines.cuda import layout, passes
from morphchain.engines.cuda.assembly import tables
from morphchain.engines.cuda.hardware import SECTOR_BYTES, WARP
from morphchain.engines.cuda.runtime import capacity, kernel
from morphchain.engines.cuda.transfers import TransferQueue, borrowing_streams
from morphchain.engines.masks import as_mask
from morphchain.engines.operands import VIEW, Operand, describe
from morphchain.engines.tiled import Engine
from morphchain.program.parts import Part
from morphchain.program.table import Program
from morphchain.tiling.boxes import Array, Box

_MOST_INTERMEDIATE_BYTES = 512 << 20
_MOST_BYTES_A_QUEUE = 64 << 20
_QUEUES = 3  # so that one tile goes up while one is computed and one comes down
_FEWEST_INTERMEDIATE_BYTES = 32 << 10
_MOST_ADDRESSES = 20  # as in `table.cuh`


class CudaEngine:
    """The `Engine` for one GPU, which must be the current device while this is used."""

    row_bytes = SECTOR_BYTES
    _queue: TransferQueue  # of the tile in hand

    def __init__(self, gpu: int, intermediate_bytes: int) -> None:
        self.intermediate_bytes = intermediate_bytes
        self._gpu = gpu
        self._cupy = load_cupy()

    def parts(self, program: Program, dtype: np.dtype[Any]) -> list[Part]:
        return passes.parts(program, dtype, capacity(dtype, self._gpu))

    def empty(self, shape: Sequence[int], dtype: np.dtype[Any]) -> Array:
        return self._cupy.empty(tuple(shape), dtype)

    def reaches(self, array: Array, dtype: np.dtype[Any]) -> bool:
        return not isinstance(array, np.ndarray) and array.dtype == dtype

    def each(
        self, tiles: Iterable[Box], work: Callable[[Box], None], arrays: Sequence[Array]
    ) -> None:
        """Do the work for every tile. Those from or for the host take turns on the queues."""
        if not any(isinstance(array, np.ndarray) for array in arrays):
            for tile in tiles:
                work(tile)
            return
        with borrowing_streams(), ExitStack() as unfinished:
            queues = [TransferQueue(self._gpu, number) for number in range(_QUEUES)]
            for queue in queues:
                unfinished.callback(queue.finish)
            for tile, queue in zip(tiles, cycle(queues)):
                self._queue = queue
                queue.finish()
                with queue.current():
                    work(tile)

    def fetch(self, array: Array, dtype: np.dtype[Any]) -> Array:
        if isinstance(array, np.ndarray):
            return self._queue.upload(array, dtype)
        return as_mask(array) if dtype.kind == "b" else array.astype(dtype)

    def deliver(self, result: Array, target: Array) -> None:
        if isinstance(target, np.ndarray):
            self._queue.download(result, target)
        else:
            target[...] = result

    def run(self, part: Part, operands: Sequence[Operand], target: Array) -> None:
        shape = target.shape
        dtype = target.dtype
        choice = layout.choose(part, shape, dtype, capacity(dtype, self._gpu))
        if choice is None:
            raise GpuError("this operator is too wide for a GPU's shared memory: split it")
        job = tables(part, shape, dtype, choice.layout)
        views = np.array(describe(operands, job.lows, target), np.int64)
        addresses = _take_addresses(views, len(shape))
        table = resident(np.concatenate([job.words, views]))
        stream_kernel = kernel("stream", dtype, self._gpu)
        threads = WARP * choice.layout.warps
        for first_strip in range(0, job.strips, choice.strips_a_launch):
            blocks = min(choice.strips_a_launch, job.strips - first_strip)
            arguments = (table, addresses, np.int64(first_strip), *job.arguments)
            stream_kernel((blocks,), (threads,), arguments, shared_mem=job.shared_bytes)


def _take_addresses(views: NDArray[np.int64], ndim: int) -> NDArray[Any]:
    """Move the addresses out of the views and into the kernel's argument, as many as it holds."""
    in_views = views.view(VIEW)["address"].reshape(-1, ndim)[:_MOST_ADDRESSES]
    addresses = np.zeros(_MOST_ADDRESSES, np.int64)
    addresses[: len(in_views)] = in_views[:, 0]
    in_views[...] = 0
    return by_value(addresses)


def run_on_gpu(
    task: Callable[[Engine], None],
    image_bytes: int,
    gpu: int,
    from_host: bool,
    make_engine: Callable[[int, int], Engine] = CudaEngine,
) -> None:
    """Call `task(engine)`, and start again with smaller tiles whenever the memory runs out."""
    budget = min(_MOST_INTERMEDIATE_BYTES, 64 * image_bytes)
    if from_host:
        budget = min(budget, _MOST_BYTES_A_QUEUE)
    while True:
        try:
            with current(gpu):
                return task(make_engine(gpu, budget))
        except MemoryError:
            if budget <= _FEWEST_INTERMEDIATE_BYTES:
                raise
            budget //= 2
        free_tables()  # The smaller tiles need others.
