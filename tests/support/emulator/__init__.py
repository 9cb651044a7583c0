"""Runs the shipped CUDA source and launch code with no GPU. It proves results, never speed."""

import sys
import threading
from contextlib import ExitStack, contextmanager
from unittest import mock

from emulator import nvrtc_build, stand_in
from morphchain.compiling import gpu_kernels, gpu_tables
from morphchain.engines import cpu_fallback, gpu_gains
from morphchain.engines.cuda import checking, gpus, runtime, transfers
from morphchain.engines.cuda.generating import engine, policy, trial


def finish_compiling():
    """Wait for the threads that prepare generated kernels."""
    for thread in threading.enumerate():
        if thread.name == policy.THREAD_NAME:
            thread.join()


def forget_gpus():
    """Clear what morphchain keeps of GPUs: kernels, checks, tables, streams and warnings."""
    for module in (runtime, gpus, checking, gpu_kernels, gpu_tables, engine, policy, trial):
        for function in vars(module).values():
            if hasattr(function, "cache_clear"):
                function.cache_clear()
    gpu_tables._captured.clear()
    gpus._in_use.clear()
    gpu_gains._forgone_seconds = 0.0
    transfers._idle_streams.clear()
    cpu_fallback._warned.clear()
    policy._distrusted.clear()
    policy._unsaid.clear()


@contextmanager
def emulated_gpus(checks_first_use=False, **settings):
    """Put the stand-in in CuPy's place, and yield its machine.

    The checks at the first use of a GPU or of a generated kernel are slow here, so they are left
    out unless they are asked for.
    """
    if settings.get("runs_ptx"):
        nvrtc_build.load()
    real_cupy = sys.modules.get("cupy")
    # CuPy imports this lazily. A later look at it, as Hypothesis takes, would find the stand-in.
    getattr(sys.modules.get("cupyx"), "__file__", None)
    sys.modules["cupy"] = stand_in
    forget_gpus()
    try:
        with ExitStack() as patches:
            machine = stand_in.Machine(**settings)
            patches.enter_context(mock.patch.object(stand_in, "machine", machine))
            if not checks_first_use:
                for name in ("gives_right_pixels", "gives_right_objects"):
                    patches.enter_context(mock.patch.object(checking, name, return_value=True))
                patches.enter_context(mock.patch.object(trial, "agrees", return_value=True))
            patches.callback(finish_compiling)
            yield machine
    finally:
        forget_gpus()
        del sys.modules["cupy"]
        if real_cupy:
            sys.modules["cupy"] = real_cupy
