"""Every kernel family on a GPU, against the CPU engine."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import morphchain
from morphchain.engines.cuda import runtime

__all__: list[str] = []

_SHAPE = (67, 203)
Check = Callable[..., NDArray[Any]]


def _noise(dtype: np.dtype[Any]) -> NDArray[Any]:
    """Any bits at all, so floats have NaNs among them; and a band of denormals."""
    random = np.random.default_rng(0)
    if dtype.kind == "b":
        return random.random(_SHAPE) < 0.8
    bits = random.integers(0, 256, (_SHAPE[0], _SHAPE[1] * dtype.itemsize), np.uint8)
    if dtype.kind == "f":
        bits[20:45, dtype.itemsize - 2 :: dtype.itemsize] &= 0x0F
        bits[20:45, dtype.itemsize - 1 :: dtype.itemsize] &= 0x80
    return bits.view(dtype)


def _checks(dtype: np.dtype[Any]) -> Iterator[tuple[str, Check]]:
    image, disk = _noise(dtype), morphchain.footprint("disk", 5)
    yield "minimum, maximum and difference", partial(morphchain.white_tophat, image, disk)
    strided = image[::-1, 1::2]
    yield "borders and strides", partial(morphchain.erosion, strided, np.tri(4), mode="wrap")
    if dtype.kind == "b":
        yield "diagrams", partial(morphchain.binary_median, image, np.ones((5, 5)))
        yield "iteration", partial(morphchain.thin, image)
        return
    heights = np.arange(9).reshape(3, 3) % 5
    yield "heights", partial(morphchain.dilation, image, structure=-heights)
    if dtype.kind == "u":
        labels = (image[::6, ::6] % 4).repeat(6, 0).repeat(6, 1)
        yield "labels", partial(morphchain.close_labels, labels, 2)
    if dtype.name in ("uint8", "float32"):
        yield "diagrams", partial(morphchain.operators.median(np.ones((3, 3))), image)


def _compile(gpu: int, dtype: np.dtype[Any]) -> None:
    with runtime.load_cupy().cuda.Device(gpu):
        runtime.kernel("stream", dtype, gpu)


def differences(gpu: int) -> Iterator[tuple[str, list[str]]]:
    """For each dtype, the checks in which a pixel differs."""
    dtypes = list(map(np.dtype, runtime.PIXEL_KINDS))
    with ThreadPoolExecutor(1) as compiler:  # NVRTC works while Numba does
        compiled = [compiler.submit(_compile, gpu, dtype) for dtype in dtypes]
        for dtype, ready in zip(dtypes, compiled, strict=True):
            expected = [(name, check, check(device="cpu")) for name, check in _checks(dtype)]
            ready.result()
            yield (
                dtype.name,
                [
                    name
                    for name, check, pixels in expected
                    if not np.array_equal(check(device=f"cuda:{gpu}"), pixels, equal_nan=True)
                ],
            )
