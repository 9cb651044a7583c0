"""Planning, start-up and memory, each in a fresh process."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from statistics import median

from benchmarks.measuring import Budget

_TIMED = """
from time import perf_counter
{setup}
start = perf_counter()
{statement}
print(perf_counter() - start)
"""
_PEAK = """
import tracemalloc, numpy, morphchain
from skimage.morphology import ball, disk
image, footprint = numpy.ones({shape}, "uint16"), {footprint}
morphchain.white_tophat(image[(slice(4),) * image.ndim], device="cpu")
tracemalloc.start()
morphchain.white_tophat(image, footprint, workers={threads}, device="cpu")
print((tracemalloc.get_traced_memory()[1] - image.nbytes) / 1e6)
"""
_IMAGE = "import numpy; image, box = numpy.ones((512, 512), 'uint16'), numpy.ones((9, 9))"
_FIRST_CALL = "import morphchain; morphchain.erosion(image, box)"


def _printed(script: str, **environment: str) -> float:
    command = [sys.executable, "-c", script]
    # An installed package has its bytecode, so let a checkout have it too.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **environment}
    return float(subprocess.check_output(command, env=environment))


def _seconds(setup: str, statement: str, cold: bool = False) -> float:
    times = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as empty:
            environment = {"NUMBA_CACHE_DIR": empty} if cold else {}
            times.append(_printed(_TIMED.format(setup=setup, statement=statement), **environment))
    return median(times)


def start_up(threads: int) -> Iterator[Budget]:
    yield Budget("import morphchain", "s", _seconds("", "import morphchain"), 0.3)
    yield Budget("import and first call, ever", "s", _seconds(_IMAGE, _FIRST_CALL, cold=True), 5)
    yield Budget("import and first call, warm cache", "s", _seconds(_IMAGE, _FIRST_CALL), 1.5)
    for footprint, limit in (("disk(100)", 0.1), ("ball(15)", 0.5)):
        setup = f"from morphchain import explain; from skimage.morphology import *; f = {footprint}"
        yield Budget(f"planning {footprint}", "s", _seconds(setup, "explain(f)"), limit)
    setup = "import numpy; from morphchain.operators import median; box = numpy.ones((7, 7))"
    yield Budget("diagram of the 7x7 median", "s", _seconds(setup, "median(box).bdd()"), 1)


def memory(threads: int) -> Iterator[Budget]:
    for shape, footprint, limit in (
        ((2048, 2048), "disk(50)", 32),
        ((8192, 8192), "disk(9, decomposition='sequence')", 32),
        ((64, 256, 256), "ball(10)", 128),
    ):
        peak = _printed(_PEAK.format(shape=shape, footprint=footprint, threads=threads))
        size = "x".join(map(str, shape))
        yield Budget(f"memory beyond the output: {size} top-hat, {footprint}", "MB", peak, limit)
