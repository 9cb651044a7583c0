"""Tells when the blobs of a survey are only the bright parts of larger nuclei.

In a large nucleus with patchy chromatin, scale space may find the patches and not the whole. Its
outline still gives it away: that is one smooth oval, where a clump of small nuclei has notches.
Outlines are drawn in the survey's sample of the levels, which is small and lies on the host.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# An oval counts if it is so many times as wide as the blobs. A narrower one is a blob itself, and a
# wider one may be an embryo or a colony.
_NARROWEST = 1.3
_WIDEST = 3.5
# No shape has more area than the ellipse with its second moments. An oval has this share of that,
# and two or three disks that touch have less than 0.96.
_SMOOTH = 0.98
_LONGEST = 2.2  # times its width
_FEWEST_SAMPLES = 30  # Any smaller object looks smooth.
_LEAST_SHARE = 1 / 3  # of the foreground must lie in ovals, or they are not what is typical.

_IN_PLANE = np.zeros((3, 3, 3), bool)
_IN_PLANE[1, 1, :] = True
_IN_PLANE[1, :, 1] = True


class Ovals(NamedTuple):
    """The columns of a table with a row for each oval."""

    radii: NDArray[np.float64]  # in samples
    insides: NDArray[np.float64]  # the median level
    heights: NDArray[np.float64]  # that level above the background's


def ovals_in(sample: NDArray[Any], darkest: float, blob_radius: float) -> Ovals | None:
    """Find the ovals in each plane that hold a few blobs each, or return None if there are few.

    `blob_radius` is in samples. `darkest` is the level of the darkest background.
    """
    from scipy import ndimage  # slow to import

    is_bright = _above_two_means(np.sqrt((sample - darkest).clip(0)))
    labels, count = ndimage.label(_without_holes(is_bright), _IN_PLANE)
    if not count:
        return None
    areas = np.bincount(labels.ravel())[1:]
    radii = np.sqrt(areas / np.pi)
    least_area = _LEAST_SHARE * areas.sum()
    has_the_size = (radii > _NARROWEST * blob_radius) & (radii < _WIDEST * blob_radius)
    if areas[has_the_size].sum() < least_area:
        return None
    is_oval = has_the_size & _has_an_oval_shape(labels, areas)
    if areas[is_oval].sum() < least_area:
        return None
    insides = np.array(ndimage.median(sample, labels, np.flatnonzero(is_oval) + 1), float)
    return Ovals(radii[is_oval], insides, insides - np.median(sample[~is_bright]))


def _above_two_means(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the values above the level that is midway between the means of those on either side.

    The method is that of Ridler and Calvard (1978).
    """
    counts = np.bincount(values.astype(np.intp).ravel())
    steps = np.arange(len(counts))
    level = int(np.average(steps, weights=counts))
    for _ in range(len(counts)):
        if not counts[level + 1 :].any():
            break
        lower = np.average(steps[: level + 1], weights=counts[: level + 1])
        upper = np.average(steps[level + 1 :], weights=counts[level + 1 :])
        previous = level
        level = int((lower + upper) / 2)
        if level == previous:
            break
    return values >= level + 1


def _without_holes(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Fill what does not reach the border of its plane."""
    from scipy import ndimage  # slow to import

    gaps, count = ndimage.label(~mask, _IN_PLANE)
    is_filled = np.ones(count + 1, bool)
    is_filled[gaps[:, [0, -1], :]] = False
    is_filled[gaps[:, :, [0, -1]]] = False
    return np.asarray(mask | is_filled[gaps])


def _has_an_oval_shape(labels: NDArray[Any], areas: NDArray[Any]) -> NDArray[np.bool_]:
    """Compare each label from 1 with the ellipse that has its second moments."""
    places = np.nonzero(labels)
    rows = labels[places] - 1
    _, y, x = places

    def mean(values: NDArray[Any]) -> NDArray[np.float64]:
        return np.bincount(rows, values) / areas

    down = y - mean(y)[rows]
    along = x - mean(x)[rows]
    within_a_sample = 1 / 12  # the variance of a place in a square of side 1
    variance_y = mean(down * down) + within_a_sample
    variance_x = mean(along * along) + within_a_sample
    # These are the product of the ellipse's semi-axes, and the sum of their squares.
    product = 4 * np.sqrt(variance_y * variance_x - mean(down * along) ** 2)
    squares = 4 * (variance_y + variance_x)
    is_smooth = areas > _SMOOTH * np.pi * product
    is_short = squares < (_LONGEST + 1 / _LONGEST) * product
    return np.asarray(is_smooth & is_short & (areas >= _FEWEST_SAMPLES))
