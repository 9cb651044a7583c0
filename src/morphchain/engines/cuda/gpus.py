"""Finds the GPUs, and whether each really works."""

from functools import cache
from typing import NamedTuple

import numpy as np

from morphchain.compiling.gpu import current, load_cupy, once
from morphchain.compiling.gpu_errors import (
    INSTALL,
    GpuError,
    NoGpuError,
    is_from_a_fork,
    translated,
)
from morphchain.engines.cuda import checking
from morphchain.engines.cuda.runtime import kernel

_in_use: set[int] = set()


class Memory(NamedTuple):
    """A GPU's memory, in bytes."""

    free: int
    taken: int  # by CuPy in this process, whose pool keeps the most that it has needed at a time


def find(gpu: int | None) -> int:
    """Check that this GPU exists, or for None the current one, and give its number.

    Nothing runs on it yet.
    """
    found = count()
    if isinstance(found, GpuError):
        raise type(found)(str(found))  # a new one, or the cached one would collect tracebacks
    if gpu is None:
        with translated("The GPU cannot be used"):
            return int(load_cupy().cuda.Device().id)
    if gpu >= found:
        raise NoGpuError(f'device "cuda:{gpu}" does not exist: there are {found} GPUs, from cuda:0')
    return gpu


def require(gpu: int | None) -> int:
    """Give the GPU's number as `find` does, once a kernel has run rightly on it."""
    gpu = find(gpu)
    try:
        problem = _problem(gpu)
    except MemoryError as error:  # this is not cached, so the next call tries again
        raise GpuError(f"GPU {gpu} is full: free some of its memory.") from error
    if problem:
        raise GpuError(problem)
    _in_use.add(gpu)
    return gpu


def is_in_use(gpu: int) -> bool:
    """Tell whether this process has run anything on a GPU. Asking does not load CuPy."""
    return gpu in _in_use


def is_any_in_use() -> bool:
    """Tell whether this process has already spent the time that a first GPU takes to start."""
    return bool(_in_use)


def memory_of(gpu: int) -> Memory:
    """Ask how much of a GPU's memory is free, within any limit on CuPy, and how much CuPy has."""
    with current(gpu):
        pool = load_cupy().get_default_memory_pool()
        free, _ = load_cupy().cuda.runtime.memGetInfo()
        taken = pool.total_bytes()
        if limit := pool.get_limit():
            free = min(free, limit - taken)
    return Memory(free, taken)


def limit_memory(gpu: int, size: int) -> None:
    """Let CuPy take at most so many bytes of a GPU in this process."""
    with current(gpu):
        load_cupy().get_default_memory_pool().set_limit(size)


@cache
def count() -> int | GpuError:
    """Count the GPUs. An error is returned and not raised, so that it is cached too."""
    try:
        with translated("The GPU cannot be used", everything=True):
            return int(load_cupy().cuda.runtime.getDeviceCount())
    except GpuError as error:
        cause = error.__cause__
        if cause is None or isinstance(cause, ImportError) or is_from_a_fork(cause):
            return error.with_traceback(None)
        return NoGpuError(f"device needs an NVIDIA GPU and its driver, and found none: {cause}")


@once
def _problem(gpu: int) -> str | None:
    """Say what is wrong with a GPU, or give None if it works.

    CuPy can import and count devices while NVRTC is missing, so only a launch tells.
    """
    cupy = load_cupy()
    try:
        with (
            translated(f"GPU {gpu} cannot run a kernel", INSTALL, everything=True),
            cupy.cuda.Device(gpu),
        ):
            answer = cupy.empty(1, np.int32)
            add_one = kernel("probe", np.dtype(np.uint8), gpu)
            add_one((1,), (1,), (answer, np.int32(41)))
            works = answer.get()[0] == 42 and checking.gives_right_pixels(gpu)
    except GpuError as error:
        return str(error)
    return None if works else f"GPU {gpu} gives wrong pixels. For more, run: morphchain doctor"
