"""Chooses the engine: the one place where `device` and `workers` take effect."""

import re
import threading
import warnings
from functools import cache
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from morphchain.engines import iteration
from morphchain.engines.arrays import assign, on_host, to_host
from morphchain.engines.boxes import Engine
from morphchain.engines.cpu.threads import thread_count
from morphchain.engines.cuda import runtime
from morphchain.engines.cuda.engine import run_on_gpu
from morphchain.engines.views import Array
from morphchain.program.costs import accesses
from morphchain.program.table import Program

# Rough rates, in bytes a second. They choose a device, and never change a pixel.
_CORE_READS = 30e9
_GPU_READS = 600e9  # assumed, as is the next: no GPU has measured them
_TRANSFER = 4e9
_SMALLEST_GAIN_SECONDS = 0.005


class Placement(NamedTuple):
    kind: str  # "auto", "cpu" or "cuda"
    gpu: int | None
    workers: int | None

    @classmethod
    def of(cls, device: Any, workers: Any) -> Self:
        if workers is not None:
            if not isinstance(workers, Integral) or isinstance(workers, bool):
                raise TypeError(f"workers must be an integer or None, not {workers!r}")
            if (workers := int(workers)) < 1:
                raise ValueError(f"workers must be 1 or more, not {workers}")
        if isinstance(device, str):
            if device in ("auto", "cpu", "cuda"):
                return cls(device, None, workers)
            if match := re.fullmatch("cuda:([0-9]+)", device):
                return cls("cuda", int(match[1]), workers)
        raise ValueError(f'device must be "auto", "cpu", "cuda" or like "cuda:1", not {device!r}')


def execute(
    program: Program,
    image: Array,
    out: Array,
    dtype: np.dtype[Any],
    placement: Placement,
    repetition: iteration.Repetition | None = None,
) -> None:
    gpu = choose_gpu(program, image, dtype, placement)
    if not image.size:
        return

    moves = not on_host(image) and gpu != image.device.id
    source, target = (to_host(image), np.empty(out.shape, out.dtype)) if moves else (image, out)

    def task(engine: Engine) -> None:
        iteration.run(engine, program, source, target, dtype, repetition)

    if gpu is not None:
        try:
            run_on_gpu(task, image.size * dtype.itemsize, gpu, on_host(source))
        except (MemoryError, runtime.GpuError) as error:
            if placement.kind != "auto" or not on_host(image):
                raise
            _warn_once(str(error))
            gpu = None
    if gpu is None:
        task(_cpu_engine(placement.workers))
    _thread.device = "cpu" if gpu is None else f"cuda:{gpu}"
    if moves:
        assign(out, target)


_thread = threading.local()


def last_device() -> str:
    """Where this thread's latest operation ran."""
    return getattr(_thread, "device", "cpu")


@cache
def _cpu_engine(workers: int | None) -> Engine:
    from morphchain.engines.cpu.engine import CpuEngine  # Numba is slow to import

    return CpuEngine(workers)


def choose_gpu(
    program: Program, image: Array, dtype: np.dtype[Any], placement: Placement
) -> int | None:
    """The number of a working GPU to run on, or None for the CPU."""
    if placement.kind == "cpu":
        return None
    if not on_host(image):
        return runtime.require(image.device.id if placement.gpu is None else placement.gpu)
    if placement.kind == "cuda":
        return runtime.require(placement.gpu)
    if not _gpu_pays(program, image.size * dtype.itemsize, dtype, placement.workers):
        return None
    try:
        return runtime.require(None)
    except runtime.NoGpuError:
        return None
    except runtime.GpuError as error:
        _warn_once(str(error))
        return None


def _gpu_pays(program: Program, size: int, dtype: np.dtype[Any], workers: int | None) -> bool:
    if size < 1 << 18:
        return False
    reads = size * accesses(program.steps) / (8 if dtype.kind == "b" else 1)
    on_cpu = reads / _CORE_READS / thread_count(workers)
    return on_cpu - reads / _GPU_READS - 2 * size / _TRANSFER > _SMALLEST_GAIN_SECONDS


_warned: set[str] = set()


def _warn_once(problem: str) -> None:
    if problem not in _warned:
        _warned.add(problem)
        warnings.warn(f"morphchain is using the CPU. {problem}", RuntimeWarning, stacklevel=2)
