"""Host arrays on a GPU for a while: on this thread's own stream, and sent there only once."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.gpu import contiguous, current
from morphchain.engines import arrays
from morphchain.engines.cuda.transfers import TransferQueue
from morphchain.tiling.boxes import Array

_thread = threading.local()


@contextmanager
def remembering() -> Iterator[None]:
    """Meanwhile a GPU keeps a *twin* of each array that this thread sends or fetches.

    So an image and its labels are still there when they are measured. Neither may be changed.
    """
    _thread.twins = []
    try:
        yield
    finally:
        del _thread.twins


def forget() -> None:
    """Frees the twins' memory."""
    getattr(_thread, "twins", []).clear()


def twin_of(pixels: NDArray[Any]) -> Array | None:
    """Also of a contiguous part, such as one plane of a stack."""
    for whole, twin in getattr(_thread, "twins", ()) if pixels.flags.c_contiguous else ():
        start = (pixels.ctypes.data - whole.ctypes.data) // whole.itemsize
        if pixels.dtype == whole.dtype and 0 <= start <= whole.size - pixels.size:
            return twin.reshape(-1)[start : start + pixels.size].reshape(pixels.shape)
    return None


def _remember(pixels: NDArray[Any], twin: Array) -> None:
    if pixels.flags.c_contiguous and hasattr(_thread, "twins"):
        _thread.twins.append((pixels, twin))


class Visit(ExitStack):
    """Makes a GPU current, with a stream on which copies overlap with other threads' kernels."""

    def __init__(self, gpu: int) -> None:
        super().__init__()
        self._gpu = gpu

    def __enter__(self) -> Self:
        with ExitStack() as entered:
            entered.enter_context(current(self._gpu))
            self._queue = TransferQueue(self._gpu, "resident")
            entered.callback(self._queue.finish)
            entered.enter_context(self._queue.current())
            self.push(entered.pop_all())
        return self

    def sent(self, array: Array) -> Array:
        if arrays.gpu_of(array) == self._gpu:
            return array
        pixels = arrays.to_host(array)
        if (twin := twin_of(pixels)) is None or arrays.gpu_of(twin) != self._gpu:
            twin = self._queue.upload(pixels, pixels.dtype.newbyteorder("="))
            _remember(pixels, twin)
        return twin

    def fetched(self, *results: Any) -> list[Any]:
        """For one wait. What is no array of the GPU's stays as it is."""
        copies = list(results)
        for place, result in enumerate(results):
            if hasattr(result, "__cuda_array_interface__"):
                copies[place] = np.empty(result.shape, result.dtype)
                self._queue.download(twin := contiguous(result), copies[place])
                _remember(copies[place], twin)
        self._queue.finish()
        return copies
