"""Launches the kernels. On device arrays, nothing here waits for the GPU."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from morphchain.engines.boxes import Engine
from morphchain.engines.cuda import layout
from morphchain.engines.cuda.runtime import kernel, load_cupy, multiprocessors
from morphchain.engines.views import Array, Operand, describe
from morphchain.program.parts import Part
from morphchain.program.table import Program

_MOST_INTERMEDIATE_BYTES = 512 << 20
_FEWEST_INTERMEDIATE_BYTES = 32 << 10


class CudaEngine:
    """For use while `gpu` is the current device."""

    def __init__(self, gpu: int, intermediate_bytes: int) -> None:
        self.intermediate_bytes = intermediate_bytes
        self._gpu = gpu
        self._cupy = load_cupy()

    def parts(self, program: Program, dtype: np.dtype[Any]) -> list[Part]:
        return layout.parts(program, dtype)

    def empty(self, shape: Sequence[int], dtype: np.dtype[Any]) -> Array:
        return self._cupy.empty(tuple(shape), dtype)

    def reaches(self, array: Array, dtype: np.dtype[Any]) -> bool:
        return not isinstance(array, np.ndarray) and array.dtype == dtype

    def fetch(self, array: Array, dtype: np.dtype[Any]) -> Array:
        if isinstance(array, np.ndarray):
            return self._cupy.asarray(np.ascontiguousarray(array, dtype))
        if array.dtype == np.float32 and dtype.kind == "b":
            # CuPy's own conversion would take a denormal for 0. This drops the sign instead.
            array = array.view(np.uint32) << np.uint32(1)
        return array.astype(dtype)

    def download(self, array: Array) -> Array:
        return array.get()

    def deliver(self, result: Array, target: Array) -> None:
        with np.errstate(over="ignore"):
            target[...] = result.get() if isinstance(target, np.ndarray) else result

    def run(self, part: Part, operands: Sequence[Operand], target: Array) -> None:
        job = layout.prepare(part, target.shape, target.dtype, multiprocessors(self._gpu))
        table = self._cupy.asarray(
            np.concatenate([job.table, describe(operands, job.lows, target)])
        )
        stream = kernel("stream", target.dtype, self._gpu)
        for first in range(0, job.tiles, job.tiles_a_launch):
            blocks = min(job.tiles_a_launch, job.tiles - first)
            arguments = (table, np.int64(first), *job.arguments)
            stream((blocks,), (layout.THREADS,), arguments, shared_mem=job.shared_bytes)


def run_on_gpu(task: Callable[[Engine], None], image_bytes: int, gpu: int) -> None:
    """Starts again with smaller boxes whenever the device's memory runs out."""
    budget = min(_MOST_INTERMEDIATE_BYTES, 64 * image_bytes)
    with load_cupy().cuda.Device(gpu):
        while True:
            try:
                return task(CudaEngine(gpu, budget))
            except MemoryError:
                if budget <= _FEWEST_INTERMEDIATE_BYTES:
                    raise
                budget //= 2
