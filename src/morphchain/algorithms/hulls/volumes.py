"""Qhull finds the facets from the ends of the rows, and each facet then cuts each row."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Table
from morphchain.compiling.jit import kernel

_PARALLEL = 1e-13  # a facet that leans less than this towards the rows lies along them
_ON_A_FACET = 1e-10  # scikit-image's tolerance


def of_volume(mask: NDArray[Any], is_widened: bool, tolerance: float) -> NDArray[Any] | None:
    """For three axes or more. None if the pixels lie in one plane."""
    points, is_flat = _corners(mask)
    return None if is_flat else _filled(_widened(points) if is_widened else points, mask, tolerance)


def measure_volume(
    mask: NDArray[Any], steps: tuple[float, ...], with_diameter: bool
) -> tuple[int, float]:
    """The pixels in the hull, and the longest distance between the middles of their faces."""
    from scipy.spatial.distance import pdist  # slow to import

    hull = _filled(_widened(_corners(mask)[0]), mask, _ON_A_FACET)
    diameter = pdist(_widened(_corners(hull)[0]) * steps).max() if with_diameter else 0
    return int(np.count_nonzero(hull)), diameter


def _corners(mask: NDArray[Any]) -> tuple[Table, bool]:
    """And whether the pixels lie in one plane, in which case there may be further points."""
    from scipy.spatial import ConvexHull, QhullError  # slow to import

    places = np.argwhere(is_used := mask.any(axis=-1))
    rows = mask[is_used]
    ends = rows.argmax(axis=1), mask.shape[-1] - 1 - rows[:, ::-1].argmax(axis=1)
    points = np.concatenate([np.column_stack([places, end]) for end in ends])
    try:
        return points[ConvexHull(points).vertices], False
    except QhullError:
        return points, True


def _widened(points: Table) -> NDArray[Any]:
    halves = np.concatenate([np.eye(points.shape[1]), -np.eye(points.shape[1])]) / 2
    return np.asarray(points[:, None] + halves).reshape(-1, points.shape[1])


def _filled(points: NDArray[Any], like: NDArray[Any], tolerance: float) -> NDArray[Any]:
    from scipy.spatial import ConvexHull  # slow to import

    result, facets = np.zeros(like.shape, bool), np.unique(ConvexHull(points).equations, axis=0)
    everywhere = np.argwhere(np.ones(like.shape[:-1], bool))
    _fill(everywhere, facets, float(tolerance), result.reshape(len(everywhere), -1))
    return result


@kernel
def _fill(places: Table, facets: Any, tolerance: float, rows: Any) -> None:
    for row in range(len(rows)):
        start, stop = 0.0, float(rows.shape[1])
        for facet in facets:
            room, slope = tolerance - facet[-1], facet[-2]
            for axis in range(places.shape[1]):
                room -= facet[axis] * places[row, axis]
            if slope > _PARALLEL:
                stop = min(stop, np.ceil(room / slope))
            elif slope < -_PARALLEL:
                start = max(start, np.floor(room / slope) + 1)
            elif room <= 0:
                stop = 0.0
            if stop <= start:
                break
        if start < stop:
            rows[row, int(start) : int(stop)] = True
