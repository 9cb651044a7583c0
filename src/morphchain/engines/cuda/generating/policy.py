"""Decides when a Program gets generated kernels, and compiles them while calls go on without.

A call takes the interpreting kernel until its Program's work, done or known to come, would repay
the compiling. Another thread then compiles the kernels and tries them. From there on a call takes
them, if they gain enough on its shape.
"""

import ctypes
import math
import os
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from morphchain.compiling.gpu import current, load_cupy
from morphchain.compiling.gpu_errors import GpuError
from morphchain.engines import run_context
from morphchain.engines.arrays import on_host
from morphchain.engines.cuda import instruction_counts, runtime
from morphchain.engines.cuda.engine import CudaEngine
from morphchain.engines.cuda.generating import costs, cutting, trial
from morphchain.engines.cuda.generating.engine import (
    GeneratedEngine,
    Kernels,
    compiled,
    has_aligned_runs,
)
from morphchain.engines.cuda.generating.lanes import Lane
from morphchain.engines.cuda.generating.passes import Pass, Storage
from morphchain.engines.cuda.passes import parts
from morphchain.engines.tiled import Engine
from morphchain.program.table import Program, Stencil
from morphchain.tiling.boxes import Array

VARIABLE = "MORPHCHAIN_GPU_KERNELS"
SETTINGS = ("auto", "generated", "interpreting")
THREAD_NAME = "morphchain-nvrtc"
SMALLEST_GAIN = 1.5  # The estimate is rough, so a smaller one may be none.
_HOST_SECONDS_A_PASS = 100e-6

_RELAXED_CAPTURE = 2  # CUDA's number for that mode

# Compiling takes a core, so one Program is prepared at a time.
_preparing = threading.Lock()
# A GPU on which one generated kernel has failed gets none. Its warning waits here for a caller.
_distrusted: set[int] = set()
_unsaid: dict[int, str] = {}


def engine_for(
    program: Program,
    image: Array,
    out: Array,
    dtype: np.dtype[Any],
    gpu: int,
    is_repeated: bool,
) -> Callable[[int, int], Engine]:
    """Choose the kind of engine for a call, and count its work."""
    setting = _setting()
    if setting == "interpreting" or not _can_be_generated(program, dtype):
        return CudaEngine
    kernels = None
    if gpu not in _distrusted:
        storage = _storage(image, out, dtype, gpu, is_repeated)
        candidate = _candidate(program, dtype, storage, gpu)
        kernels = candidate.kernels_for(image.shape, is_forced=setting == "generated")
    if problem := _unsaid.pop(gpu, None):
        warning = f"morphchain is using its slower, interpreting kernel. {problem}"
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return partial(GeneratedEngine, program, kernels) if kernels else CudaEngine


class Estimate(NamedTuple):
    """The seconds of one call by each kind of kernel."""

    interpreting: float
    generated: float  # infinite if the Program gets none

    @property
    def gain(self) -> float:
        return self.interpreting / self.generated


def estimate(
    program: Program, shape: tuple[int, ...], dtype: np.dtype[Any], storage: Storage, gpu: int
) -> Estimate:
    """Estimate a call's time on a GPU, for a Program to which `cutting` sees no obstacle."""
    chip = runtime.chip(gpu)
    passes = cutting.passes(program, dtype, storage, chip)
    capacity = runtime.capacity(dtype, gpu)
    interpreting = costs.seconds_to_interpret(program, shape, dtype, capacity, chip)
    generated = costs.seconds(passes, shape, chip) if passes else math.inf
    # A call is no quicker than the host is at launching it, and generated kernels take more passes.
    return Estimate(
        max(interpreting, _HOST_SECONDS_A_PASS * len(parts(program, dtype, capacity))),
        max(generated, _HOST_SECONDS_A_PASS * len(passes)),
    )


def _setting() -> str:
    setting = run_context.state.gpu_kernels or os.environ.get(VARIABLE) or "auto"
    if setting not in SETTINGS:
        raise ValueError(f"{VARIABLE} must be one of {', '.join(SETTINGS)}, not {setting!r}")
    return setting


@lru_cache(maxsize=256)
def _can_be_generated(program: Program, dtype: np.dtype[Any]) -> bool:
    return cutting.obstacle(program, dtype) is None


def _storage(
    image: Array, out: Array, dtype: np.dtype[Any], gpu: int, is_repeated: bool
) -> Storage:
    """Tell how the arrays will lie that the kernels get, which may be copies of these."""
    if is_repeated and dtype.kind == "b":
        return Storage(is_packed=True)
    pixels = Lane.of(dtype, runtime.chip(gpu).architecture).pixels

    def is_aligned(array: Array) -> bool:
        is_copied = on_host(array) or (array.dtype != dtype and array.flags.c_contiguous)
        if is_copied:
            return not array.shape[-1] % pixels
        return array.dtype == dtype and has_aligned_runs(array, pixels)

    return Storage(is_aligned=is_aligned(image) and is_aligned(out))


class _Candidate:
    """A Program that may get kernels, for one dtype, storage and GPU. Threads share it.

    They count without a lock, since a call that goes uncounted only delays the compiling.
    """

    def __init__(self, program: Program, dtype: np.dtype[Any], storage: Storage, gpu: int) -> None:
        self._program = program
        self._dtype = dtype
        self._storage = storage
        self._gpu = gpu
        self._chip = runtime.chip(gpu)
        self._kernels: Kernels | None = None
        self._is_in_use = False
        self._has_a_thread = threading.Lock()
        self._done_pixels = 0
        # Planning takes time too. It waits until even the quickest compiling could be repaid.
        most_cycles = instruction_counts.most_cycles_a_pixel(program, dtype)
        most_seconds = most_cycles / self._chip.cycles_a_second
        self._due_pixels = costs.SECONDS_TO_COMPILE_A_KERNEL / most_seconds
        self._saving = lru_cache(maxsize=256)(self._estimate_saving)

    def kernels_for(self, shape: tuple[int, ...], is_forced: bool) -> Kernels | None:
        """Give the kernels if this call is to take them. Else count it, which may compile."""
        if self._kernels is None and not is_forced:
            self._count(shape)
            return None
        if not self._is_in_use:
            # A capture must repeat the call before it, since other passes would allocate.
            if _is_capturing(self._gpu):
                return None
            if self._kernels is None:
                with _preparing:
                    self._compile()
        if not is_forced and not self._saving(shape):
            return None
        self._is_in_use = self._kernels is not None
        return self._kernels

    def _count(self, shape: tuple[int, ...]) -> None:
        pixels = math.prod(shape)
        self._done_pixels += pixels
        work = max(self._done_pixels, pixels * run_context.state.expected_images)
        if work < self._due_pixels or not self._has_a_thread.acquire(blocking=False):
            return
        # A daemon could be stopped inside NVRTC, so Python's exit waits for the kernel in hand.
        thread = threading.Thread(
            target=self._prepare, args=(shape, work), name=THREAD_NAME, daemon=False
        )
        with suppress(RuntimeError):  # Python is exiting, or has no more threads.
            thread.start()

    def _prepare(self, shape: tuple[int, ...], work: int) -> None:
        """Compile if so many pixels in images of this shape repay it, or note how many would."""
        _allow_others_captures()
        with _preparing, suppress(GpuError, MemoryError):  # Callers meet these too.
            self._due_pixels = 2 * work
            if not _is_exiting() and (saving := self._saving(shape)):
                repaying = costs.seconds_to_compile(self._passes()) / saving * math.prod(shape)
                if work < repaying:
                    self._due_pixels = repaying
                else:
                    self._compile(_is_exiting)
        self._has_a_thread.release()

    def _passes(self) -> tuple[Pass, ...]:
        return cutting.passes(self._program, self._dtype, self._storage, self._chip)

    def _estimate_saving(self, shape: tuple[int, ...]) -> float:
        """Estimate the seconds that a call saves, or give 0 if the gain is too small."""
        seconds = estimate(self._program, shape, self._dtype, self._storage, self._gpu)
        return seconds.interpreting - seconds.generated if seconds.gain >= SMALLEST_GAIN else 0

    def _compile(self, gives_up: Callable[[], bool] = lambda: False) -> None:
        """Compile the kernels and try them. Only those that pass are kept."""
        if self._kernels is not None or self._gpu in _distrusted or not self._passes():
            return
        kernels = {}
        try:
            with current(self._gpu):
                for one_pass in self._passes():
                    kernels[one_pass.part] = compiled(one_pass, self._gpu)
                    if gives_up():
                        return
                if not trial.agrees(self._program, kernels, self._storage, self._gpu):
                    raise GpuError(f"A generated kernel gives wrong pixels on GPU {self._gpu}.")
        except MemoryError:
            return  # The GPU is full for now, and a later call tries again.
        except GpuError as error:
            _distrusted.add(self._gpu)
            _unsaid[self._gpu] = str(error)
            return
        self._kernels = kernels


@lru_cache(maxsize=256)
def _candidate(program: Program, dtype: np.dtype[Any], storage: Storage, gpu: int) -> _Candidate:
    """Find a Program's candidate quickly, by its identity. Equal Programs share one."""
    return _candidate_of_stencils(program.stencils, dtype, storage, gpu)


@lru_cache(maxsize=1024)
def _candidate_of_stencils(
    stencils: tuple[Stencil, ...], dtype: np.dtype[Any], storage: Storage, gpu: int
) -> _Candidate:
    return _Candidate(Program(stencils), dtype, storage, gpu)


def _is_capturing(gpu: int) -> bool:
    with current(gpu):
        return bool(load_cupy().cuda.get_current_stream().is_capturing())


def _is_exiting() -> bool:
    return not threading.main_thread().is_alive()


def _allow_others_captures() -> None:
    """Let this thread allocate and wait while another captures a CUDA graph.

    In CUDA's default mode, which is PyTorch's, that would ruin the capture. CuPy lacks the call.
    """
    mode = ctypes.c_int(_RELAXED_CAPTURE)
    with suppress(OSError, AttributeError):
        ctypes.CDLL(runtime.DRIVER).cuThreadExchangeStreamCaptureMode(ctypes.byref(mode))
