"""Counts the kernel that CuPy generates for an erosion, by the same executor as ours.

CuPy's generator needs no device. What it does need one for, passing arrays, is done here.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_THREADS = 128  # as CuPy launches its elementwise kernels, with a thread for each pixel
_SAMPLED_BLOCKS = 200
_ARRAY, _INDEXER = 1, 2  # CuPy's kinds of argument


def _source(image: NDArray[Any], footprint: NDArray[np.bool_]) -> tuple[str, str]:
    import cupy
    from cupy._core import _carray, _kernel
    from cupyx.scipy.ndimage._filters import _get_min_or_max_kernel

    centre = tuple(size // 2 for size in footprint.shape)
    modes = ("reflect",) * image.ndim
    made = _get_min_or_max_kernel.__wrapped__(modes, footprint.shape, "min", centre, 0.0, "int")
    dtypes = [array.dtype for array in (image, footprint, image)]
    arguments = [_kernel._ArgInfo(_ARRAY, cupy.ndarray, d, image.ndim, True, True) for d in dtypes]
    arguments.append(_kernel._ArgInfo(_INDEXER, _carray.Indexer, None, image.ndim, True, True))
    *_, types = made._decide_params_type(tuple(dtypes[:2]), tuple(dtypes[2:]))
    code = _kernel._get_elementwise_kernel_code(
        tuple(arguments), types, made.params, made.operation, made.name, made.preamble
    )
    return "#include <cupy/complex.cuh>\n#include <cupy/carray.cuh>\n" + code, made.name


def _includes() -> tuple[str, ...]:
    import cupy

    own = Path(cupy.__file__).parent / "_core" / "include"
    runtime = Path(cupy.__file__).parents[1] / "nvidia" / "cuda_runtime" / "include"
    libraries = (own / "cupy" / "_cccl" / name for name in ("cub", "thrust", "libcudacxx"))
    return tuple(f"-I{folder}" for folder in (own, runtime, *libraries))


def instructions_a_pixel(
    image: NDArray[Any], footprint: NDArray[Any], expected: NDArray[Any]
) -> float:
    """From a sample of the blocks, whose pixels must be the expected ones."""
    from emulator import nvrtc_build, ptx_decoding, ptx_execution

    footprint, result = footprint > 0, np.zeros_like(image)
    code, name = _source(image, footprint)
    kernel = ptx_decoding.decode(nvrtc_build.build(code, _includes()).ptx, name)
    arrays = image, footprint, result
    arguments = [np.array([a.ctypes.data, a.size, *a.shape, *a.strides]) for a in arrays]
    arguments.append(np.array([image.size, *image.shape, *(0,) * image.ndim]))
    regions = [(a.ctypes.data, a.ctypes.data + a.nbytes, False) for a in arrays]
    shape = ptx_execution.Launch(image.size // _THREADS, _THREADS, 0)
    blocks = np.random.default_rng(0).choice(shape.blocks, _SAMPLED_BLOCKS, replace=False)
    counts = ptx_execution.launch(kernel, shape, arguments, regions, blocks)
    np.testing.assert_array_equal(*(a.reshape(-1, _THREADS)[blocks] for a in (result, expected)))
    return float(counts["instructions"] / (_SAMPLED_BLOCKS * _THREADS))
