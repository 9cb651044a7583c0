"""Compares generated kernels with the interpreting one, on the GPU itself and on small images."""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.gpu import load_cupy, once
from morphchain.engines.cuda.checking import is_same
from morphchain.engines.cuda.engine import CudaEngine
from morphchain.engines.cuda.generating.engine import GeneratedEngine, Kernels
from morphchain.engines.cuda.generating.passes import Storage
from morphchain.engines.cuda.hardware import WARP
from morphchain.engines.tiled import Engine, allocate, halo_of, run_in_tiles
from morphchain.program.table import Program, copying, extremes
from morphchain.tiling.boxes import Array

_INTERMEDIATE_BYTES = 64 << 20
_MOST_PLANES = 8
_MOST_ROWS = 128


def agrees(program: Program, kernels: Kernels, storage: Storage, gpu: int) -> bool:
    """Tell whether a Program's kernels give the interpreting kernel's pixels, borders included.

    `gpu` must be the current device. The work has a stream of its own, and waits for no other.
    """
    lane = next(iter(kernels.values())).one_pass.schedule.lane
    *across_planes, across_rows, _ = halo = halo_of(list(kernels))
    planes = [min(extra + 2, _MOST_PLANES) for extra in across_planes]
    width = (WARP + 3) * lane.pixels + (0 if storage.is_aligned else 3)
    shape = (*planes, min(across_rows + 9, _MOST_ROWS), width)
    window = prod(min(extra + 1, size) for extra, size in zip(halo, shape, strict=True))

    interpreting = CudaEngine(gpu, _INTERMEDIATE_BYTES)
    generated = GeneratedEngine(program, kernels, gpu, _INTERMEDIATE_BYTES)
    with _stream(gpu):
        for pixels in _images(shape, lane.dtype, window):
            image = load_cupy().asarray(pixels)
            expected = _result(interpreting, program, image, storage)
            if not is_same(_result(generated, program, image, storage), expected):
                return False
    return True


@once
def _stream(gpu: int) -> Any:
    return load_cupy().cuda.Stream(non_blocking=True)


def _images(shape: tuple[int, ...], dtype: np.dtype[Any], window: int) -> Iterator[NDArray[Any]]:
    """Yield noise, and then specks of it on dark and on bright, about two to a window.

    On noise alone, a large filter of bytes or bools would give one value everywhere.
    """
    random = np.random.default_rng(0)
    if dtype.kind == "f":
        # A quarter of these are denormal, which only right kernels keep.
        signs = random.integers(2, size=shape) << 31
        noise = (random.integers(1 << 25, size=shape) | signs).astype(np.uint32).view(dtype)
        backgrounds = -1.0, 1.0
    else:
        backgrounds = extremes(dtype)
        noise = random.integers(int(backgrounds[1]) + 1, size=shape).astype(dtype)
    yield noise
    scattered = random.random(shape) < 2 / window
    # What a kernel takes for the pixels beyond a row's end shows only beside a speck.
    near_the_ends = scattered.copy()
    near_the_ends[..., ::2, -2] = True
    for is_speck, background in product((scattered, near_the_ends), backgrounds):
        image = np.where(is_speck, noise, dtype.type(background))
        if dtype.kind == "f":
            image.flat[image.size // 2] = np.nan
        yield image


def _result(engine: Engine, program: Program, image: Array, storage: Storage) -> NDArray[Any]:
    """Run the Program on arrays that lie as the storage says."""
    dtype = image.dtype
    out = engine.empty(image.shape, dtype)
    if storage.is_packed:
        packed_image = allocate(engine, image.shape, dtype)
        packed_out = allocate(engine, image.shape, dtype)
        run_in_tiles(engine, copying(image.ndim), image, packed_image, dtype)
        run_in_tiles(engine, program, packed_image, packed_out, dtype)
        run_in_tiles(engine, copying(image.ndim), packed_out, out, dtype)
    else:
        run_in_tiles(engine, program, image, out, dtype)
    return np.asarray(out.get())
