"""Labels and size distributions."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import diplib
import fastmorph
import numpy as np
from skimage import measure, morphology, segmentation

import morphchain
from benchmarks import peers
from benchmarks.images import plane, volume
from benchmarks.measuring import Race, best_times, race

_RADIUS = 5


def _labelled(image: Any) -> Any:
    """Bright details, grown until many touch, inside an empty frame."""
    details = morphchain.white_tophat(image, morphchain.footprint("ball", 4, ndim=image.ndim))
    seeds = measure.label(details > np.percentile(details, 99)).astype(np.uint32)
    return np.pad(morphchain.dilate_labels(seeds, 6)[(slice(1, -1),) * image.ndim], 1)


def labels(threads: int) -> Iterator[Race]:
    place: dict[str, Any] = {"workers": threads, "device": "cpu"}
    for size, image in (
        ("2048²", plane(2048, "uint16")),
        ("64x256x256", volume(64, 256, "uint16")),
    ):
        ids = _labelled(image)
        ours = partial(morphchain.dilate_labels, ids, _RADIUS, **place)
        # The peers break ties their own way. Those are the pixels that change with the IDs' order.
        decided = ours() == -morphchain.dilate_labels(-ids, _RADIUS)
        untied = partial(np.multiply, decided)
        case = f"{size} uint32, dilate labels {_RADIUS}"
        theirs = partial(segmentation.expand_labels, ids, _RADIUS)
        yield race(case, ours, "scikit-image", theirs, 10, untied)
        theirs = partial(fastmorph.spherical_dilate, ids, _RADIUS, parallel=threads)
        yield race(case, ours, "fastmorph", theirs, 1, untied)

        # fastmorph keeps what is at least its radius from an edge, and we what is farther.
        ours = partial(morphchain.erode_labels, ids, _RADIUS, **place)
        theirs = partial(fastmorph.spherical_erode, ids, _RADIUS + 0.01, parallel=threads)
        yield race(f"{size} uint32, erode labels {_RADIUS}", ours, "fastmorph", theirs, 1)
    ours = partial(morphchain.erode_labels, ids, 1.8, **place)
    theirs = partial(fastmorph.erode, np.asfortranarray(ids), parallel=threads)
    yield race(f"{size} uint32, erode labels by 3x3x3", ours, "fastmorph", theirs, 1)


def granulometry(threads: int) -> Iterator[Race]:
    image, place = plane(2048, "uint16"), {"workers": threads, "device": "cpu"}
    disks = [morphology.disk(radius) for radius in range(1, 26)]

    def ours() -> Any:
        return morphchain.granulometry(image, 25, **place).volume

    def sums(openings: list[Callable[[], Any]]) -> list[int]:
        return [np.asarray(opening()).sum(dtype=np.int64) for opening in openings]

    def thirty_openings() -> Any:
        for _ in range(30):
            opened = morphchain.opening(image, disks[-1], **place)
        return [opened.sum(dtype=np.int64)]

    case = "2048² uint16, granulometry of 25 radii"
    yield race(case, ours, "30 of our openings", thirty_openings, 1, lambda v: np.array(v[-1]))
    in_opencv = [_fastest(peers.disk_openings(image, radius)) for radius in range(1, 26)]
    yield race(case, ours, "OpenCV, each disk its fastest way", partial(sums, in_opencv), 20)
    elements = (diplib.SE(diplib.Image(disk > 0, None)) for disk in disks)
    in_diplib = [partial(diplib.Opening, image, element, ["mirror"]) for element in elements]
    yield race(case, ours, "DIPlib", partial(sums, in_diplib), 20)


def _fastest(ways: peers.Peers) -> Callable[[], Any]:
    return min(ways.values(), key=lambda way: best_times(way, rounds=2)[0])
