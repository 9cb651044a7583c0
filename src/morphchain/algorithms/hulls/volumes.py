"""Qhull finds the facets from the ends of the rows, and each facet then cuts each row."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Table
from morphchain.compiling.jit import kernel

_PARALLEL = 1e-13  # a facet that leans less than this towards the rows lies along them


def of_volume(mask: NDArray[Any], is_widened: bool, tolerance: float) -> NDArray[Any] | None:
    """For three axes or more. None if the pixels lie in one plane."""
    from scipy.spatial import ConvexHull, QhullError  # slow to import

    places = np.argwhere(is_used := mask.any(axis=-1))
    rows = mask[is_used]
    ends = rows.argmax(axis=1), mask.shape[-1] - 1 - rows[:, ::-1].argmax(axis=1)
    points = np.concatenate([np.column_stack([places, end]) for end in ends])
    try:
        hull = ConvexHull(points)
    except QhullError:
        return None
    if is_widened:
        halves = np.concatenate([np.eye(mask.ndim), -np.eye(mask.ndim)]) / 2
        hull = ConvexHull((points[hull.vertices, None] + halves).reshape(-1, mask.ndim))
    result, facets = np.zeros(mask.shape, bool), np.unique(hull.equations, axis=0)
    everywhere = np.argwhere(np.ones(mask.shape[:-1], bool))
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
