"""Objects' outlines over an image, for the eye."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

COLOURS = {
    "objects": (255, 220, 0),
    "ring": (60, 255, 120),
    "cell": (0, 210, 255),
    "spots": (255, 70, 255),
}


def stretched(plane: NDArray[Any]) -> NDArray[np.uint8]:
    """As colours, with the darkest and the brightest thousandth cut off."""
    values = np.nan_to_num(plane.astype(float), posinf=0, neginf=0)
    low, high = np.percentile(values, (0.1, 99.9))
    gray = (255 * np.clip((values - low) / (high - low or 1), 0, 1)).astype(np.uint8)
    return np.dstack([gray] * 3)


def outline(picture: NDArray[np.uint8], labels: NDArray[Any], colour: tuple[int, ...]) -> None:
    """The lines are one pixel wide, also between two objects."""
    picture[1:][labels[1:] != labels[:-1]] = colour
    picture[:, 1:][labels[:, 1:] != labels[:, :-1]] = colour


def outlined(plane: NDArray[Any], labels: NDArray[Any]) -> NDArray[np.uint8]:
    outline(picture := stretched(plane), labels, COLOURS["objects"])
    return picture
