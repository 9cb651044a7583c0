"""Drawing the outlines of objects over an image, for reports and previews."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The outlines of each kind of object are drawn in this red, green and blue.
COLOURS = {
    "objects": (255, 220, 0),
    "ring": (60, 255, 120),
    "cell": (0, 210, 255),
    "spots": (255, 70, 255),
}

_CLIPPED_PERCENTILES = 0.1, 99.9
_SAMPLED_PIXELS = 50_000  # for those percentiles


def grays(plane: NDArray[Any]) -> NDArray[np.uint8]:
    """Stretch a plane to 8 bits, clipping its darkest and brightest 0.1% of pixels."""
    # An odd step does not meet the same columns in every row of the usual widths.
    sample = plane.ravel()[:: plane.size // _SAMPLED_PIXELS | 1]
    if plane.dtype.kind != "u" or plane.itemsize > 2:
        return _grays_between(_finite(plane), *np.percentile(_finite(sample), _CLIPPED_PERCENTILES))
    # A report has two pictures of every image, and a table of the grays is several times as quick.
    totals = np.bincount(sample).cumsum()
    low, high = (_percentile(totals, percent) for percent in _CLIPPED_PERCENTILES)
    return _grays_between(np.arange(len(totals) + 1), low, high).take(plane, mode="clip")


def _finite(pixels: NDArray[Any]) -> NDArray[np.float64]:
    return np.nan_to_num(pixels.astype(float), posinf=0, neginf=0)


def _grays_between(values: NDArray[Any], low: float, high: float) -> NDArray[np.uint8]:
    shares = (values - low) / (high - low or 1)
    return np.asarray(255 * shares.clip(0, 1)).astype(np.uint8)


def _percentile(totals: NDArray[np.intp], percent: float) -> float:
    """Give what `numpy.percentile` would, from the number of pixels up to each value."""
    rank = (totals[-1] - 1) * (percent / 100)
    below, above = totals.searchsorted([np.floor(rank), np.ceil(rank)], "right")
    return float(below + (above - below) * (rank % 1))


def stretched(plane: NDArray[Any]) -> NDArray[np.uint8]:
    """Make an RGB picture of a plane's `grays`."""
    return np.dstack([grays(plane)] * 3)


def outlines_of(labels: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark the labels' outlines, one pixel wide even where two objects touch."""
    marked = np.zeros(labels.shape, bool)
    marked[1:] = labels[1:] != labels[:-1]
    marked[:, 1:] |= labels[:, 1:] != labels[:, :-1]
    return marked


def outline(picture: NDArray[np.uint8], labels: NDArray[Any], colour: tuple[int, ...]) -> None:
    """Draw the labels' outlines into a picture."""
    picture[outlines_of(labels)] = colour


def outlined(plane: NDArray[Any], labels: NDArray[Any]) -> NDArray[np.uint8]:
    """Make an RGB picture of a plane, with its objects outlined."""
    picture = stretched(plane)
    outline(picture, labels, COLOURS["objects"])
    return picture
