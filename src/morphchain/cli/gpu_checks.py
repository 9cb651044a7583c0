"""Every step that runs on a GPU, CuPy's own included, against the CPU engine."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import morphchain
from morphchain.compiling.gpu import current
from morphchain.engines import arrays, object_trials
from morphchain.engines.cuda import runtime
from morphchain.engines.device_image import moved
from morphchain.tiling.boxes import Array

_DTYPES = tuple(runtime.PIXEL_KINDS)
_SCENES = {"planes": object_trials.PLANE, "volumes": object_trials.VOLUME}
_SHAPE = (67, 203)
Check = Callable[..., Array]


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
    """Each takes the noise, and `device`."""
    small, large = (morphchain.footprint("disk", radius) for radius in (5, 25))
    yield "minimum, maximum and difference", partial(morphchain.white_tophat, footprint=small)
    yield "all the shared memory", partial(morphchain.erosion, footprint=large)
    yield "borders and strides", _strided
    yield "an out that overlaps the image", _overlapping
    yield "conversion to bool", morphchain.binary_erosion
    if dtype.kind == "b":
        yield "diagrams", partial(morphchain.binary_median, footprint=np.ones((5, 5)))
        yield "walked diagrams", _scattered_operator()
        yield "iteration", morphchain.thin
        yield "components", partial(morphchain.label, connectivity=1)
        yield "sizes of components", partial(morphchain.remove_small_holes, max_size=2)
        yield "components at the border", morphchain.binary_fill_holes
        yield "distances", morphchain.distance_transform_edt
        return
    yield "heights", partial(morphchain.closing, structure=-(np.arange(9).reshape(3, 3) % 5))
    yield "Otsu's threshold", _thresholded
    if dtype.kind != "f":
        yield "sums", _summed
        yield "reconstruction", partial(morphchain.h_maxima, h=50)
    if dtype.kind == "u":
        yield "labels", _closed_labels
    if dtype.name in ("uint8", "float32"):
        median = morphchain.operators.median(np.ones((3, 3)))
        yield "diagrams", median
        yield "iteration", partial(median.until_stable, max_num_iter=3)
        yield "conversion to a wider out", _widened


def _strided(image: Array, device: str) -> Array:
    return morphchain.erosion(image[::-1, 1::2], np.tri(4), mode="wrap", device=device)


def _overlapping(image: Array, device: str) -> Array:
    copy = image.copy()
    return morphchain.dilation(copy[:-1], out=copy[1:], device=device)


@cache
def _scattered_operator() -> Check:
    """Its diagram is so wide that each pixel walks it."""
    table = np.random.default_rng(0).random(1 << 15) < 0.5
    return morphchain.operators.from_table(np.ones((3, 5)), table, order="C")


def _thresholded(image: Array, device: str) -> Array:
    # Floats get rid of their extremes, which are too far apart to make bins of.
    pixels = image.view(f"i{image.dtype.itemsize}").astype(image.dtype)
    return morphchain.threshold(pixels, device=device)


def _summed(image: Array, device: str) -> Array:
    small = image.view(np.uint8).astype(image.dtype)
    return morphchain.granulometry(small, [1, 2], nested=True, device=device).volume


def _closed_labels(image: Array, device: str) -> Array:
    blocks = morphchain.erosion(image & image.dtype.type(3), np.ones((2, 2)), device=device)
    return morphchain.close_labels(
        morphchain.dilate_labels(blocks, 2, device=device), 2, device=device
    )


def _widened(image: Array, device: str) -> Array:
    wider = np.float32 if image.dtype.kind == "u" else np.float64
    pixels = image.view(np.uint8).astype(image.dtype)  # CuPy's conversion would flush denormals
    return morphchain.gradient(
        pixels, out=arrays.empty_like(pixels, np.dtype(wider)), device=device
    )


def _compile(gpu: int, dtype: np.dtype[Any]) -> None:
    with current(gpu):
        runtime.kernel("stream", dtype, gpu)


def _differs(check: Check, image: Array, expected: Array, gpu: int) -> bool:
    """For an image on the GPU, or one that goes there tile by tile."""
    with current(gpu):
        results = (check(one, device=f"cuda:{gpu}") for one in (moved(image, gpu), image))
        return not all(
            np.array_equal(moved(one, None), expected, equal_nan=True) for one in results
        )


def differences(gpu: int) -> Iterator[tuple[str, list[str]]]:
    """For each dtype, and for planes and volumes of objects, the checks that differ."""
    dtypes = list(map(np.dtype, _DTYPES))
    with ThreadPoolExecutor(1) as compiler:  # NVRTC works while Numba does
        compiled = [compiler.submit(_compile, gpu, dtype) for dtype in dtypes]
        for dtype, ready in zip(dtypes, compiled, strict=True):
            image = _noise(dtype)
            checks = [(name, check, check(image, device="cpu")) for name, check in _checks(dtype)]
            ready.result()
            wrong = [name for name, check, pixels in checks if _differs(check, image, pixels, gpu)]
            yield dtype.name, wrong
    for kind, shape in _SCENES.items():
        trials = object_trials.trials(shape)
        yield kind, [trial.name for trial in trials if trial.on_gpu(gpu) != trial.on_cpu()]
