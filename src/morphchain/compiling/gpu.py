"""Loads CuPy, and chooses the GPU on which it works."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from morphchain.compiling.gpu_errors import INSTALL, GpuError, NoGpuError, translated


def load_cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        if error.name == "cupy":
            raise NoGpuError(f"device needs CuPy, which is not installed. {INSTALL}") from None
        raise GpuError(f"CuPy does not load: {error}\n{INSTALL}") from error


@contextmanager
def current(gpu: int) -> Iterator[None]:
    """Makes a GPU the current one. Its failures inside become GpuError or MemoryError."""
    with translated(f"GPU {gpu} failed"), load_cupy().cuda.Device(gpu):
        yield
