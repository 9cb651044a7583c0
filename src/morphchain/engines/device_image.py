"""Keeps an image on one device through several operations."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

import numpy as np

from morphchain.compiling.gpu import current, load_cupy
from morphchain.compiling.gpu_errors import GpuError
from morphchain.engines import arrays
from morphchain.engines.cuda import gpus
from morphchain.engines.cuda.transfers import TransferQueue
from morphchain.engines.dispatch import Placement, last_device, warn_once
from morphchain.tiling.boxes import Array


def moved(array: Array, gpu: int | None) -> Array:
    """The array on this GPU, or on the host."""
    if gpu == arrays.gpu_of(array):
        return array
    pixels = arrays.to_host(array)
    if gpu is None:
        return pixels
    with current(gpu):
        return load_cupy().asarray(pixels.astype(pixels.dtype.newbyteorder("="), copy=False))


class DeviceImage(ExitStack):
    """Holds the `image` that a series of operations works on, and the `device` to give them.

    An image from the host gets a queue of this thread's, so that one thread's copies overlap with
    another's kernels.
    """

    def __init__(self, image: Array, device: str) -> None:
        super().__init__()
        self.image, self.device, self._start = image, device, arrays.gpu_of(image)
        self._settled = self._follows = False
        self._may_leave = device == "auto" and self._start is None  # a GPU that fails
        self._queue: TransferQueue | None = None

    def __enter__(self) -> Self:
        kind, gpu, _ = Placement.of(self.device, None)
        if kind == "cpu":
            self.image = moved(self.image, None)
        elif kind == "cuda":
            self._move(gpus.require(self._start if gpu is None else gpu))
        return self

    def _move(self, gpu: int) -> None:
        try:
            self.image = self._sent(gpu) if self._start is None else moved(self.image, gpu)
            self.device = "auto"
        except MemoryError:
            self._stays_on_host()

    def _sent(self, gpu: int) -> Array:
        self.enter_context(current(gpu))
        self._queue = TransferQueue(gpu, "resident")
        self.callback(self._queue.finish)
        self.enter_context(self._queue.current())
        return self._queue.upload(self.image, self.image.dtype.newbyteorder("="))

    def _stays_on_host(self) -> None:
        """Each operation then sends the image through the GPU in tiles."""
        self.device = (
            self.device if arrays.on_host(self.image) else f"cuda:{arrays.gpu_of(self.image)}"
        )
        self.image, self._settled = moved(self.image, None), True

    def run(self, operation: Callable[[Array, str], Any]) -> Any:
        """Calls `operation(image, device)`. Once "auto" has chosen a GPU, the image moves there."""
        if self._follows:
            self._move(int(last_device().removeprefix("cuda:")))
        try:
            result = operation(self.image, self.device)
        except MemoryError:
            if arrays.on_host(self.image) or self._start is not None:
                raise
            self._stays_on_host()
            result = operation(self.image, self.device)
        except GpuError as error:
            if not self._may_leave:
                raise
            warn_once(str(error))
            self.image, self.device = moved(self.image, None), "cpu"
            result = operation(self.image, self.device)
        undecided = self.device == "auto" and arrays.on_host(self.image) and not self._settled
        self._follows = undecided and last_device() != "cpu"
        return result

    def back_home(self, array: Array) -> Array:
        if self._queue is None or arrays.on_host(array):
            return moved(array, self._start)
        self._queue.download(array, result := np.empty(array.shape, array.dtype))
        self._queue.finish()
        return result
