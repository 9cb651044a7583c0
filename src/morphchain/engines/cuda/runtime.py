"""Loads CuPy, compiles the kernels, and finds out whether a GPU really works."""

import importlib
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

_INSTALL = (
    'Install CuPy with its CUDA libraries: pip install "cupy-cuda12x[ctk]" '
    '(or "cupy-cuda13x[ctk]" for CUDA 13), and keep only one CuPy package.'
)

# The macros of `kernels/pixels.cuh` for each dtype.
PIXEL_KINDS = {
    "b1": ("PACKED", "unsigned char"),
    "u1": ("UNSIGNED", "unsigned char"),
    "u2": ("UNSIGNED", "unsigned short"),
    "u4": ("UNSIGNED", "unsigned int"),
    "u8": ("UNSIGNED", "unsigned long long"),
    "i1": ("SIGNED", "unsigned char"),
    "i2": ("SIGNED", "unsigned short"),
    "i4": ("SIGNED", "unsigned int"),
    "i8": ("SIGNED", "unsigned long long"),
    "f4": ("FLOATING", "unsigned int"),
    "f8": ("FLOATING", "unsigned long long"),
}
_FILES = ("table.cuh", "pixels.cuh", "images.cuh", "steps.cuh", "stream.cu", "probe.cu")
OPTIONS = ("--std=c++17",)


class GpuError(RuntimeError):
    """A GPU was asked for and cannot be used."""


class NoGpuError(GpuError):
    """There is no GPU, or no CuPy: nothing is broken."""


def load_cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        if error.name == "cupy":
            raise NoGpuError(f"device needs CuPy, which is not installed. {_INSTALL}") from None
        raise GpuError(f"CuPy does not load: {error}\n{_INSTALL}") from error


def source(dtype: np.dtype[Any]) -> str:
    """One string for all kernels of a dtype, as CuPy's cache does not notice included files."""
    kind, bits = PIXEL_KINDS[f"{dtype.kind}{dtype.itemsize}"]
    folder = resources.files("morphchain.kernels")
    files = (folder.joinpath(name).read_text(encoding="utf-8") for name in _FILES)
    return "\n".join([f"#define PIXEL_KIND {kind}", f"#define PIXEL_BITS {bits}", *files])


@cache
def kernel(name: str, dtype: np.dtype[Any], gpu: int) -> Any:
    """A compiled kernel. Call it with `gpu` as the current device."""
    try:
        return _module(dtype).get_function(name)
    except Exception as error:  # CuPy's errors from NVRTC and the driver share no base class
        raise GpuError(f"CuPy cannot compile for GPU {gpu}: {error}\n{_INSTALL}") from error


@cache
def _module(dtype: np.dtype[Any]) -> Any:
    return load_cupy().RawModule(code=source(dtype), options=OPTIONS)


@cache
def multiprocessors(gpu: int) -> int:
    return int(load_cupy().cuda.Device(gpu).attributes["MultiProcessorCount"])


def require(gpu: int | None) -> int:
    """The number of this GPU, or of the current one, once a kernel has run rightly on it."""
    count = device_count()
    if isinstance(count, GpuError):
        raise type(count)(str(count))
    if gpu is None:
        gpu = int(load_cupy().cuda.Device().id)
    if gpu >= count:
        raise NoGpuError(f'device "cuda:{gpu}" does not exist: there are {count} GPUs, from cuda:0')
    if problem := _problem(gpu):
        raise GpuError(problem)
    return gpu


@cache
def device_count() -> int | GpuError:
    try:
        return int(load_cupy().cuda.runtime.getDeviceCount())
    except GpuError as error:
        return error.with_traceback(None)
    except Exception as error:
        return NoGpuError(f"device needs an NVIDIA GPU and its driver, and found none: {error}")


@cache
def _problem(gpu: int) -> str | None:
    """CuPy can import and count devices while NVRTC is missing, so only a launch tells."""
    from morphchain.engines.cuda import trial  # which runs on this module

    cupy = load_cupy()
    try:
        with cupy.cuda.Device(gpu):
            answer = cupy.empty(1, np.int32)
            kernel("probe", np.dtype(np.uint8), gpu)((1,), (1,), (answer, np.int32(41)))
            works = answer.get()[0] == 42 and trial.gives_right_pixels(gpu)
    except GpuError as error:
        return str(error)
    except Exception as error:
        return f"GPU {gpu} cannot run a kernel: {error}\n{_INSTALL}"
    return None if works else f"GPU {gpu} gives wrong pixels. For more, run: morphchain doctor"
