"""Window operators, against peers and against a conventional morphological machine."""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import combinations
from operator import or_, rshift
from typing import Any

import cv2
import numpy as np
from scipy import ndimage
from skimage import data, morphology

import morphchain
from benchmarks.images import plane
from benchmarks.measuring import Race, race, race_the_fastest
from morphchain import operators

Filter = Callable[[Any], Any]
BOX = np.ones((3, 3), bool)


def windows(threads: int) -> Iterator[Race]:
    place: dict[str, Any] = {"workers": threads, "device": "cpu"}
    masks = {"blobs": data.binary_blobs(1024, rng=0), "retina": plane(1024, "bool")}
    for name, target in (("thin", 100), ("skeletonize", 10)):
        for kind, mask in masks.items():
            ours, theirs = (
                partial(getattr(morphchain, name), mask, **place),
                getattr(morphology, name),
            )
            yield race(f"1024² {kind}, {name}", ours, "scikit-image", partial(theirs, mask), target)

    for kind, mask in {
        "blobs": data.binary_blobs(2048, rng=0),
        "retina": plane(2048, "bool"),
    }.items():
        pixels = mask.astype(np.uint8) * 255
        kernel = np.array([[-1, -1, -1], [0, 1, 0], [1, 1, 1]], np.int32)
        border = {"borderType": cv2.BORDER_REPLICATE}
        theirs = partial(cv2.morphologyEx, pixels, cv2.MORPH_HITMISS, kernel, **border)
        ours = partial(morphchain.hit_or_miss, mask, "000/x1x/111", mode="nearest", **place)
        yield race(f"2048² {kind}, 3x3 hit-or-miss", ours, "OpenCV", theirs, 1.5)
        ours = partial(morphchain.binary_median, mask, np.ones((5, 5)), **place)
        theirs = partial(cv2.medianBlur, pixels, 5)
        yield race(f"2048² {kind}, 5x5 median", ours, "OpenCV", theirs, 1.5)


def diagrams(threads: int) -> Iterator[Race]:
    """The paper's five examples as operators, and as separate erosions, dilations and logic."""
    image = data.binary_blobs(2048, 0.02, rng=0)
    place: dict[str, Any] = {"mode": "min", "workers": threads, "device": "cpu"}
    erode = partial(morphchain.binary_erosion, **place)
    dilate = partial(morphchain.binary_dilation, **place)

    def matches(pixels: Any, pattern: str) -> Any:
        cells = np.array([list(row) for row in pattern.split("/")])
        return erode(pixels, cells == "1") & ~dilate(pixels, np.flip(cells == "0"))

    halves = [np.isin(np.arange(9), cells).reshape(3, 3) for cells in combinations(range(9), 5)]
    thinning, tips = (operators.rotations(p, 45) for p in ("000/x1x/111", "000/010/xxx"))
    lines = [np.ones((1, 5)), np.ones((5, 1)), np.eye(5), np.eye(5)[::-1]]
    examples: dict[str, tuple[operators.Operator, Filter]] = {
        "two dilations": (
            operators.dilate(BOX) >> operators.dilate(BOX),
            lambda x: dilate(dilate(x, BOX), BOX),
        ),
        "3x3 median": (
            operators.median(BOX),
            lambda x: reduce(or_, (erode(x, half) for half in halves)),
        ),
        "a turn of thinning": (
            reduce(rshift, (operators.identity & ~operators.hit_or_miss(p) for p in thinning)),
            lambda x: reduce(lambda y, pattern: y & ~matches(y, pattern), thinning, x),
        ),
        "supremum of 4 openings": (
            reduce(or_, (operators.erode(line) >> operators.dilate(line) for line in lines)),
            lambda x: reduce(or_, (dilate(erode(x, line), line) for line in lines)),
        ),
        "extreme points": (
            operators.from_basis(tips),
            lambda x: reduce(or_, (matches(x, pattern) for pattern in tips)),
        ),
    }
    for name, (operator, conventional) in examples.items():
        plan = morphchain.explain(operator)
        case = f"2048², {name} (k = {plan.conventional_cost}, k_BDD = {plan.bdd_cost})"
        ours = partial(operator, image, **place)
        yield race(case, ours, "conventional", partial(conventional, image), 0)


def skeletons(threads: int) -> Iterator[Race]:
    fields = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(2, *[256] * 3)), (0, 8, 8, 8)
    )
    volumes = {
        "blobs": data.binary_blobs(256, n_dim=3, rng=0),
        "thin tubes": np.hypot(*fields) < 0.2 * fields.std(),  # where two smooth fields are both 0
    }
    for name, mask in volumes.items():
        ours = partial(morphchain.skeletonize, mask, workers=threads)
        peers = {"scikit-image": partial(morphology.skeletonize, mask)}
        yield race_the_fastest(f"256³ {name}, skeletonize", ours, dict(peers), 10)
