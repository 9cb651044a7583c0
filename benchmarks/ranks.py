"""Medians of every size."""

import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cv2
import diplib
import numpy as np
from skimage import morphology
from skimage.filters import rank

import morphchain
from benchmarks.images import plane, volume
from benchmarks.measuring import Budget, Race, best_times, race, race_the_fastest, seconds


def medians(threads: int) -> Iterator[Race]:
    for dtype in ("uint8", "uint16", "float32"):
        image = plane(2048, dtype)
        for side in (3, 5):
            ours = partial(morphchain.median, image, np.ones((side, side), bool), workers=threads)
            theirs = partial(cv2.medianBlur, image, side)
            yield race(f"2048² {dtype}, median {side}x{side}", ours, "OpenCV", theirs, 1.2)
    yield _race(plane(2048, "uint16"), 2, 50, threads)
    for radius, target in (5, 12), (10, 30), (15, 47), (50, 66):
        yield _race(plane(2048, "uint16"), radius, target, threads, by_histogram=True)
    yield _race(plane(2048, "float32"), 15, 47, threads)
    for radius, target in ((2, 20), (5, 10)):
        yield _race(volume(64, 256, "uint16"), radius, target, threads)


def _race(image: Any, radius: int, target: float, threads: int, by_histogram: bool = False) -> Race:
    size, name = ("2048²", "disk") if image.ndim == 2 else ("64x256x256", "ball")
    cells = getattr(morphology, name)(radius) > 0
    kernel = diplib.Kernel(diplib.Image(cells, None))
    peers: dict[str, Callable[[], Any]] = {
        "DIPlib": partial(diplib.MedianFilter, diplib.Image(image, None), kernel)
    }
    warnings.filterwarnings("ignore", "Bad rank filter performance")
    # On 16 bits scikit-image may take minutes, so a strip decides whether it is worth the wait.
    if by_histogram:
        strip = np.ascontiguousarray(image[:32])
        in_diplib = seconds(partial(diplib.MedianFilter, diplib.Image(strip, None), kernel))
        if seconds(partial(rank.median, strip, cells)) < 2 * in_diplib:
            peers["scikit-image"] = partial(rank.median, image, cells)
    inside = (slice(radius, -radius),) * image.ndim  # each has a border rule of its own
    return race_the_fastest(
        f"{size} {image.dtype}, median {name}({radius})",
        partial(morphchain.median, image, cells, workers=threads),
        peers,
        target,
        lambda _, theirs, ours: np.array_equal(theirs[inside], ours[inside]),
    )


def cliffs(threads: int) -> Iterator[Budget]:
    """A cliff is a step in the time for each cell of the window's edge, which should stay level."""
    radii = [*range(1, 12), *range(12, 101, 11)]
    noise = np.random.default_rng(0).integers(0, 1 << 16, (1024, 1024), np.uint16)
    for name, image in (("retina", plane(1024, "uint16")), ("white noise", noise)):
        calls = (
            partial(morphchain.median, image, morphology.disk(r), workers=threads) for r in radii
        )
        times = np.array([best_times(call, rounds=2)[0] for call in calls])
        steps = times[1:] / times[:-1] / np.divide(radii[1:], radii[:-1])
        worst = radii[steps.argmax() + 1]
        case = f"1024² {name}, radii 1 to 100: steepest rise beyond the radius's own, at {worst}"
        yield Budget(case, "×", steps.max(), 3)
    short, tall = (_working_bytes(np.tile(noise, (n, 1)), threads) for n in (1, 16))
    yield Budget(
        "median disk(15), memory beyond the output: 16 times the height",
        "MB",
        tall / 1e6,
        short / 1e6 + 1,
    )


def _working_bytes(image: Any, threads: int) -> int:
    tracemalloc.start()
    morphchain.median(image, morphology.disk(15), workers=threads)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return int(peak - image.nbytes)
