"""The operations on objects, for their usual calls on a tiny plane."""

import warnings
from typing import Any

import numpy as np

from morphchain import algorithms
from morphchain.algorithms.shared.neighbours import adjacent
from morphchain.arguments.tiny_calls import ALL, GRAYS, LABELS, Plane, is_tiny, plain

ONE_LABEL = "Only one label was provided to `remove_small_objects`: for a mask, pass ar > 0"

_STRUCTURES = {adjacent(2, axes).footprint.tobytes(): axes == 2 for axes in (1, 2)}

# Each property's columns: whether they are whole numbers, and their rows in the kernel's tables.
_COLUMNS = {
    "label": [("label", True, 0)],
    "bbox": [(f"bbox-{at}", True, 1 + at) for at in range(4)],
    "area": [("area", False, 0)],
    "centroid": [(f"centroid-{axis}", False, 1 + axis) for axis in range(2)],
}
_WITH_IMAGE = _COLUMNS | {
    name: [(name, False, row)]
    for row, name in enumerate(("intensity_min", "intensity_mean", "intensity_max"), 3)
}


def _pairs(image: Plane) -> Plane:
    return np.empty((image.size, 2), np.int64)


def label(
    image: Plane, background: Any = None, return_num: Any = False, connectivity: Any = None
) -> Any:
    is_usual = connectivity is None or (type(connectivity) is int and 1 <= connectivity <= 2)
    if background is not None or not is_usual or image.dtype.kind == "f":
        return None
    labels = np.zeros(image.shape, np.int32 if (is_mask := image.dtype == bool) else np.int64)
    rest = connectivity != 1, labels, _pairs(image)
    count = algorithms.tiny_planes.label(plain(image), is_mask, *rest)
    return (labels, count) if return_num else labels


def _is_full(structure: Any) -> bool | None:
    """Whether SciPy's structure is the 3×3 square or the cross. None if it is neither."""
    if structure is None:
        return False
    is_usual = is_tiny(structure, ALL) and structure.shape == (3, 3)
    return _STRUCTURES.get((structure != 0).tobytes()) if is_usual else None


def scipys_label(image: Plane, structure: Any = None) -> Any:
    if (is_full := _is_full(structure)) is None:
        return None
    labels = np.zeros(image.shape, np.int32)
    return labels, algorithms.tiny_planes.label(plain(image), True, is_full, labels, _pairs(image))


def binary_fill_holes(image: Plane, structure: Any = None) -> Any:
    if (is_full := _is_full(structure)) is None:
        return None
    outside = np.zeros(image.shape, bool)
    algorithms.tiny_planes.reach_from_border(plain(image == 0), is_full, outside, _pairs(image))
    return ~outside


def binary_propagation(seeds: Plane, structure: Any = None, mask: Any = None) -> Any:
    if structure is not None or not is_tiny(mask, ALL) or mask.shape != seeds.shape:
        return None
    reached = np.zeros(seeds.shape, bool)
    algorithms.tiny_planes.propagate(plain(seeds), plain(mask), reached, _pairs(seeds))
    return reached


def remove_small_objects(labels: Plane, *, max_size: Any = 64) -> Any:
    if labels.dtype not in LABELS or type(max_size) is not int or not 0 < max_size < 2**31:
        return None
    result, spare = np.empty(labels.size, labels.dtype), np.empty((2, labels.size), np.int64)
    flat = plain(labels).ravel()
    lowest, highest = algorithms.tiny_planes.without_small(flat, max_size, result, spare)
    if lowest < 0:
        return None
    if highest == 1:
        warnings.warn(ONE_LABEL, UserWarning, stacklevel=3)
    return result.reshape(labels.shape)


def distance_transform_edt(mask: Plane) -> Any:
    result, spare = np.empty(mask.shape), np.empty(mask.shape, np.int32)
    return result if algorithms.tiny_planes.distances(plain(mask), result, spare) else None


def peak_local_max(
    image: Plane,
    min_distance: Any = 1,
    threshold_abs: Any = None,
    threshold_rel: Any = None,
    exclude_border: Any = True,
) -> Any:
    is_usual = type(min_distance) is int and 0 < min_distance < 2**31
    if not is_usual or type(exclude_border) is not bool or image.dtype == bool:
        return None
    if not (lowest := image.min()) < (highest := image.max()):  # it is flat, or has NaN
        return None
    level = lowest if threshold_abs is None else threshold_abs
    level = level if threshold_rel is None else max(level, threshold_rel * highest)
    lengths, found = (min_distance, min_distance * exclude_border), _pairs(image)
    count = algorithms.tiny_planes.peaks(plain(image), plain(image > level), *lengths, found)
    return found[:count].copy()


def regionprops_table(
    labels: Plane, intensity_image: Any = None, properties: Any = ("label", "bbox")
) -> Any:
    """scikit-image takes long enough over any further property."""
    image, known = (labels, _COLUMNS) if intensity_image is None else (intensity_image, _WITH_IMAGE)
    is_usual = labels.dtype in LABELS and is_tiny(image, GRAYS) and image.shape == labels.shape
    if not (is_usual and type(properties) in (tuple, list) and known.keys() >= set(properties)):
        return None
    whole, real = np.empty((7, labels.size), np.int64), np.empty((6, labels.size))
    flat = plain(labels).ravel(), plain(image).ravel()
    first, end = algorithms.tiny_planes.tally(*flat, labels.shape[1], whole, real)
    columns = (column for name in properties for column in known[name])
    found = {name: (real, whole)[kind][row, first:end].copy() for name, kind, row in columns}
    return found if end > 0 else None
