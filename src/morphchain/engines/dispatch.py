"""Chooses the engine: the one place where `device` and `workers` take effect."""

import re
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from morphchain.compiling.gpu_errors import GpuError
from morphchain.engines import cpu_fallback, iteration
from morphchain.engines.arrays import assign, on_host, to_host
from morphchain.engines.cpu_fallback import Demand, Response, Work
from morphchain.engines.cuda import gpus
from morphchain.engines.cuda.engine import run_on_gpu
from morphchain.engines.cuda.generating import policy
from morphchain.engines.gpu_gains import program_pays
from morphchain.engines.run_context import note_device
from morphchain.engines.tiled import Engine
from morphchain.program.table import Program
from morphchain.tiling.boxes import Array


class Placement(NamedTuple):
    """Where the caller wants an operation to run."""

    kind: str  # "auto", "cpu" or "cuda"
    gpu: int | None  # its number, if the device names one
    workers: int | None

    @classmethod
    def of(cls, device: Any, workers: Any) -> "Placement":
        """Check and read the keywords `device` and `workers`."""
        if workers is None and type(device) is str and device in _USUAL_PLACEMENTS:
            return _USUAL_PLACEMENTS[device]
        if workers is not None:
            workers = _checked_workers(workers)
        if type(device).__module__ == "torch":  # a tensor's own `device`
            device = "cpu" if device.type == "cpu" else str(device)
        if isinstance(device, str):
            if device in ("auto", "cpu", "cuda"):
                return cls(device, None, workers)
            if match := re.fullmatch("cuda:([0-9]+)", device):
                return cls("cuda", int(match[1]), workers)
        raise ValueError(f'device must be "auto", "cpu", "cuda" or like "cuda:1", not {device!r}')

    @property
    def device(self) -> str:
        """The `device` keyword that gives this placement."""
        return self.kind if self.gpu is None else f"cuda:{self.gpu}"


# These are made in advance, since a call on a small image would feel the time.
_USUAL_PLACEMENTS = {kind: Placement(kind, None, None) for kind in ("auto", "cpu")}


def _checked_workers(workers: Any) -> int:
    if not isinstance(workers, Integral) or isinstance(workers, bool):
        raise TypeError(f"workers must be an integer or None, not {workers!r}")
    count = int(workers)
    if count < 1:
        raise ValueError(f"workers must be 1 or more, not {count}")
    return count


def execute(
    program: Program,
    image: Array,
    out: Array,
    dtype: np.dtype[Any],
    placement: Placement,
    repetition: iteration.Repetition | None = None,
) -> None:
    """Compute a Program in `dtype` on the device that the placement chooses, and fill `out`."""
    gpu = choose_gpu(program, image, dtype, placement)
    if not image.size:
        return
    is_on_host = on_host(image)
    if gpu is None and is_on_host:
        is_done = _small_images().run(program, image, out, dtype, repetition, placement.workers)
        if is_done:
            note_device(None)
            return

    # An image on a GPU reaches any other device, be that another GPU, through the host's memory.
    leaves_its_gpu = not is_on_host and gpu != image.device.id
    source = to_host(image) if leaves_its_gpu else image
    target = np.empty(out.shape, out.dtype) if leaves_its_gpu else out

    def compute(engine: Engine) -> None:
        iteration.run(engine, program, source, target, dtype, repetition)

    if gpu is not None:
        try:
            busiest = repetition.strides if repetition else program
            make_engine = policy.engine_for(busiest, source, target, dtype, gpu, bool(repetition))
            run_on_gpu(compute, image.size * dtype.itemsize, gpu, on_host(source), make_engine)
        except (MemoryError, GpuError) as error:
            demand = Demand.of(placement.kind, is_on_host)
            if cpu_fallback.respond(error, demand, Work.FILTER) is Response.RAISE:
                raise
            gpu = None
    if gpu is None:
        compute(_cpu_engine(placement.workers))
    note_device(gpu)
    if leaves_its_gpu:
        assign(out, target)


@cache
def _cpu_engine(workers: int | None) -> Engine:
    """Make the CPU's engine. It is imported only now, since Numba is slow to import."""
    from morphchain.engines.cpu.engine import CpuEngine

    return CpuEngine(workers)


@cache
def _small_images() -> Any:
    """Import the CPU's module for small images only now, since Numba is slow to import."""
    return import_module("morphchain.engines.cpu.small_images")


def choose_gpu(
    program: Program, image: Array, dtype: np.dtype[Any], placement: Placement
) -> int | None:
    """Give the number of a working GPU to run a Program on, or None for the CPU."""
    if placement.kind == "cpu":
        return None
    if not on_host(image):
        return gpus.require(image.device.id if placement.gpu is None else placement.gpu)
    if placement.kind == "cuda":
        return gpus.require(placement.gpu)
    return paying_gpu(partial(program_pays, program, image.size, dtype, placement.workers))


def paying_gpu(pays: Callable[[], bool]) -> int | None:
    """Give the GPU that "auto" takes for a host array: the current one, if it pays and works."""
    try:
        return gpus.require(None) if pays() else None
    except GpuError as error:
        cpu_fallback.respond(error, Demand.OPTIONAL)
        return None
