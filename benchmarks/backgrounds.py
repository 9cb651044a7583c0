"""Non-flat morphology."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import diplib
import numpy as np
from skimage import restoration

import morphchain
from benchmarks.images import plane
from benchmarks.measuring import Race, race, race_the_fastest

_RADIUS = 25
# So steep that nothing beyond the radius can matter: our cut-off paraboloid is then DIPlib's.
_CURVATURE = 121


def backgrounds(threads: int) -> Iterator[Race]:
    image = plane(1024, "uint16")
    ours = partial(morphchain.rolling_ball, image, radius=_RADIUS, workers=threads, device="cpu")
    heights = restoration.ball_kernel(_RADIUS, 2) - _RADIUS
    ball = diplib.SE(diplib.Image(np.where(np.isinf(heights), -np.inf, heights), None))
    peers = {
        "scikit-image": partial(restoration.rolling_ball, image, radius=_RADIUS, workers=threads),
        "DIPlib": lambda: np.asarray(diplib.Erosion(image.astype(float), ball)).astype(np.uint16),
    }
    yield race_the_fastest("1024² uint16, rolling ball 25", ours, peers, 50)

    def diplibs() -> Any:
        return image - np.asarray(diplib.Opening(image, diplib.SE(_CURVATURE**-0.5, "parabolic")))

    subtract = partial(morphchain.subtract_background, workers=threads, device="cpu")
    ours = partial(subtract, image, _RADIUS, "paraboloid", height=_CURVATURE * _RADIUS**2)
    yield race("1024² uint16, minus paraboloid 25", ours, "DIPlib", diplibs, 3)
