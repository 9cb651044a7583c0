"""Copies between host and GPU that overlap with kernels: each on its queue's own stream."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.gpu import load_cupy, pinned
from morphchain.engines import run_context
from morphchain.tiling.boxes import Array

# The sets of streams that no thread is using. The last one to be given back is lent first.
_idle_streams: list[dict[tuple[int, object], Any]] = []


@contextmanager
def borrowing_streams() -> Iterator[None]:
    """Lend this thread a set of streams for its queues, unless it has one already.

    CuPy's pool lends memory again only on the same stream. So streams are handed on, or each new
    thread would need memory of its own.
    """
    if run_context.state.streams is not None:
        yield
        return
    try:
        streams = _idle_streams.pop()
    except IndexError:
        streams = {}
    run_context.state.streams = streams
    try:
        yield
    finally:
        run_context.state.streams = None
        _idle_streams.append(streams)


def _stream(gpu: int, name: object) -> Any:
    """Give the stream of this name, among those that this thread has borrowed."""
    streams = run_context.state.streams
    assert streams is not None
    if (gpu, name) not in streams:
        streams[gpu, name] = load_cupy().cuda.Stream(non_blocking=True)
    return streams[gpu, name]


class TransferQueue:
    """Work that runs in order on one stream.

    Use it within `borrowing_streams`, and with `gpu` as the current device.
    """

    def __init__(self, gpu: int, name: object) -> None:
        self._stream = _stream(gpu, name)
        self._staged: list[NDArray[Any]] = []  # kept until their copies are over
        self._arriving: list[tuple[NDArray[Any], NDArray[Any]]] = []  # pinned buffers, with targets

    @contextmanager
    def current(self) -> Iterator[None]:
        """Make this stream current. What is launched on it follows all that the caller's holds."""
        self._stream.wait_event(load_cupy().cuda.get_current_stream().record())
        with self._stream:
            yield

    def upload(self, pixels: NDArray[Any], dtype: np.dtype[Any]) -> Array:
        """Start copying pixels to a new array on the GPU, converted to this dtype."""
        array = load_cupy().empty(pixels.shape, dtype)
        staged = pinned(pixels.shape, dtype)
        self._staged.append(staged)
        with np.errstate(invalid="ignore"):
            staged[...] = pixels
        array.set(staged)
        return array

    def download(self, result: Array, target: NDArray[Any]) -> None:
        """Start copying a result to the host. It is in `target` after the next `finish`."""
        self._arriving.append((self.receive(result), target))

    def receive(self, result: Array) -> NDArray[Any]:
        """Start copying a result to pinned memory, which holds it after the next `finish`."""
        staged = pinned(result.shape, result.dtype)
        self._staged.append(staged)
        result.get(out=staged, blocking=False)
        return staged

    def finish(self) -> None:
        """Wait for the copies that have been started, and fill the downloads' targets."""
        if self._staged:
            self._stream.synchronize()
        for staged, target in self._arriving:
            with np.errstate(over="ignore"):
                target[...] = staged
        self._staged = []
        self._arriving = []
