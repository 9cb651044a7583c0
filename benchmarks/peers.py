"""The other libraries' fastest ways to the same pixels, which are often not their plainest."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import cv2
import diplib
import numpy as np
from skimage import morphology

Peers = dict[str, Callable[[], Any]]


@cache
def crosses(radius: int) -> Any:
    """Gives scikit-image's decomposition of a disk, or None where that is not exact.

    Finding it is not timed.
    """
    sequence = morphology.disk(radius, decomposition="crosses")
    is_exact = np.array_equal(morphology.footprint_from_sequence(sequence), morphology.disk(radius))
    return sequence if is_exact else None


def in_turn(operation: Callable[..., Any], image: Any, radius: int) -> Any:
    """Applies OpenCV's erosion or dilation by each of a disk's crosses."""
    for cross, repeats in crosses(radius):
        for _ in range(repeats):
            image = operation(image, cross)
    return image


def opening_by_crosses(image: Any, radius: int) -> Any:
    return in_turn(cv2.dilate, in_turn(cv2.erode, image, radius), radius)


def disk_openings(image: Any, radius: int) -> Peers:
    ways: Peers = {
        "OpenCV": partial(cv2.morphologyEx, image, cv2.MORPH_OPEN, morphology.disk(radius))
    }
    if crosses(radius):
        ways["OpenCV by crosses"] = partial(opening_by_crosses, image, radius)
    return ways


def erosions(image: Any, footprint: Any, radius: int | None) -> Peers:
    """`radius` is given if the footprint is that disk."""
    pixels = image.view(np.uint8) if image.dtype == bool else image
    element = diplib.SE(diplib.Image(footprint > 0, None))
    if footprint.all():
        element = diplib.SE(list(footprint.shape[::-1]), "rectangular")
    peers: Peers = {"OpenCV": partial(cv2.erode, pixels, footprint, borderType=cv2.BORDER_REFLECT)}
    if radius or footprint.all():  # DIPlib has another rule at the border, which these cannot show
        peers["DIPlib"] = partial(diplib.Erosion, image, element)
    if radius and crosses(radius):
        peers["OpenCV by crosses"] = partial(in_turn, cv2.erode, pixels, radius)
    if radius and image.dtype == bool:
        distances = partial(cv2.distanceTransform, pixels, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
        peers["OpenCV by distances"] = lambda: distances() > radius
    return peers
