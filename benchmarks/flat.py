"""Erosion by flat footprints."""

from collections.abc import Iterator
from functools import partial

import cv2
import diplib
import numpy as np
from skimage import morphology

import morphchain
from benchmarks import peers
from benchmarks.images import plane, volume
from benchmarks.measuring import Race, best_times, race, race_the_fastest

FOOTPRINTS = {
    "3x3": np.ones((3, 3), np.uint8),
    "31x31": np.ones((31, 31), np.uint8),
    **{f"disk({radius})": morphology.disk(radius) for radius in (3, 10, 25, 50)},
    "ring of radius 20": morphology.disk(20) - np.pad(morphology.disk(19), 1),
    "random half of 15x15": (np.random.default_rng(0).random((15, 15)) < 0.5).view(np.uint8),
    "line of 51 at 30°": morphchain.footprint("line", 25, angle=30).view(np.uint8),
}


def large_images(threads: int) -> Iterator[Race]:
    erosion = partial(morphchain.erosion, workers=threads, device="cpu")
    small = ("3x3", "31x31", "disk(3)")
    cases = [(dtype, name, 1.5) for dtype in ("uint8", "uint16", "float32") for name in small]
    cases += [("uint16", "disk(10)", 8), ("uint16", "disk(25)", 40), ("uint16", "disk(50)", 100)]
    cases += [("bool", "disk(25)", 100), *(("uint16", name, 2) for name in [*FOOTPRINTS][-3:])]
    for dtype, name, target in cases:
        image, footprint = plane(2048, dtype), FOOTPRINTS[name]
        radius = int(name[5:-1]) if name.startswith("disk") else None
        ours = partial(erosion, image, footprint)
        row = race_the_fastest(
            f"2048² {dtype}, {name}", ours, peers.erosions(image, footprint, radius), target
        )
        yield row._replace(copy=best_times(image.copy, rounds=3)[0])

    stack, ball = volume(64, 256, "uint16"), morphology.ball(10)
    diplibs = partial(diplib.Erosion, stack, diplib.SE(diplib.Image(ball > 0, None)))
    ours = partial(erosion, stack, ball)
    yield race("64x256x256 uint16, ball(10)", ours, "DIPlib", diplibs, 200, image=stack)


def one_thread(threads: int) -> Iterator[Race]:
    limits = (cv2.setNumThreads, diplib.SetNumberOfThreads)
    for limit in limits:
        limit(1)
    yield from (row._replace(target=int(row.case.endswith(", 3x3"))) for row in large_images(1))
    for limit in limits:
        limit(threads)


def every_size(threads: int) -> Iterator[Race]:
    """For each size, the dtype and footprint at which scikit-image comes closest."""
    for side in (32, 64, 128, 512, 2048):
        races = (
            race_the_fastest(
                f"{side}² {dtype}, {name}",
                partial(morphchain.erosion, image, FOOTPRINTS[name], workers=threads, device="cpu"),
                _ways_of_scikit_image(image, name),
                1,
            )
            for dtype in ("bool", "uint16")
            for image in [plane(side, dtype)]
            for name in ("3x3", "31x31", "disk(3)")
        )
        yield min(races, key=lambda result: result.ratio)


def _ways_of_scikit_image(image: np.ndarray, name: str) -> peers.Peers:
    """SciPy takes a box axis by axis without being told."""
    ways: peers.Peers = {"scikit-image": partial(morphology.erosion, image, FOOTPRINTS[name])}
    if name == "disk(3)":
        ways["scikit-image by crosses"] = partial(morphology.erosion, image, peers.crosses(3))
    return ways
