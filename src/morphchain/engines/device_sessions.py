"""Takes host arrays to a GPU for a while, on a stream of this thread's, sending each once."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.gpu import contiguous, current
from morphchain.engines import arrays, run_context
from morphchain.engines.cuda.transfers import TransferQueue, borrowing_streams
from morphchain.tiling.boxes import Array


@contextmanager
def keeping_copies(lends_pinned: bool = False) -> Iterator[None]:
    """Keep a *device copy* of each array that this thread sends or fetches while the block runs.

    So an image and its labels are still there when they are measured. Neither may be changed.

    With `lends_pinned`, results stay in the pinned memory that they arrive in, which saves a copy.
    That is only for results that are soon dropped, and that no user gets: such memory is scarce,
    and a forked child cannot read it.
    """
    # A copy's memory belongs to the stream that made it, so that stream must stay with this thread.
    with borrowing_streams():
        run_context.state.device_copies = []
        run_context.state.lends_pinned = lends_pinned
        try:
            yield
        finally:
            run_context.state.device_copies = None
            run_context.state.lends_pinned = False


def free_copies() -> None:
    """Free the device copies' memory."""
    if run_context.state.device_copies:
        run_context.state.device_copies.clear()


def device_copy_of(pixels: NDArray[Any]) -> Array | None:
    """Find the device copy of a host array, or of a contiguous part such as a plane of a stack."""
    if not pixels.flags.c_contiguous:
        return None
    for whole, on_gpu in run_context.state.device_copies or ():
        start = (pixels.ctypes.data - whole.ctypes.data) // whole.itemsize
        if pixels.dtype == whole.dtype and 0 <= start <= whole.size - pixels.size:
            return on_gpu.reshape(-1)[start : start + pixels.size].reshape(pixels.shape)
    return None


def _remember(pixels: NDArray[Any], on_gpu: Array) -> None:
    """Record a device copy, if this thread is keeping them."""
    copies = run_context.state.device_copies
    if pixels.flags.c_contiguous and copies is not None:
        copies.append((pixels, on_gpu))


class DeviceSession(ExitStack):
    """Makes a GPU current, with a stream on which copies overlap with other threads' kernels."""

    def __init__(self, gpu: int) -> None:
        super().__init__()
        self._gpu = gpu

    def __enter__(self) -> Self:
        # If a step fails, the inner stack undoes those before it. If not, it hands them on.
        with ExitStack() as entered:
            entered.enter_context(current(self._gpu))
            entered.enter_context(borrowing_streams())
            self._queue = TransferQueue(self._gpu, "resident")
            entered.callback(self._queue.finish)
            entered.enter_context(self._queue.current())
            self.push(entered.pop_all())
        return self

    def sent(self, array: Array) -> Array:
        """Give the array on this session's GPU. It is uploaded unless it has a copy there."""
        if arrays.gpu_of(array) == self._gpu:
            return array
        pixels = arrays.to_host(array)
        on_gpu = device_copy_of(pixels)
        if on_gpu is None or arrays.gpu_of(on_gpu) != self._gpu:
            on_gpu = self._queue.upload(pixels, arrays.native_dtype(pixels.dtype))
            _remember(pixels, on_gpu)
        return on_gpu

    def fetched(self, *results: Any) -> list[Any]:
        """Copy the GPU arrays to the host, waiting only once. Other values pass through."""
        copies = list(results)
        for place, result in enumerate(results):
            if hasattr(result, "__cuda_array_interface__"):
                on_gpu = contiguous(result)
                if run_context.state.lends_pinned:
                    copies[place] = self._queue.receive(on_gpu)
                else:
                    copies[place] = np.empty(result.shape, result.dtype)
                    self._queue.download(on_gpu, copies[place])
                _remember(copies[place], on_gpu)
        self._queue.finish()
        return copies
