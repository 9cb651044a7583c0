"""Every function that has a peer, on an image so small that the call is all that counts."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.ndimage
from skimage import data, feature, filters, measure, morphology, restoration, segmentation

import morphchain
from benchmarks.measuring import Race, best_times

_CALLS = 20  # in one timing
_BASIC = "erosion", "dilation", "opening", "closing"
_TOPHATS = "white_tophat", "black_tophat"
Case = tuple[Any, str, tuple[Any, ...]]


def _cases() -> Iterator[Case]:
    gray = data.coins()[40:60, 30:50].copy()
    mask, disk, markers = gray > 110, morphology.disk(2), np.zeros(gray.shape, int)
    mask[12:15, 15:17], mask[2:4, 2:4], markers[3, 3], markers[15, 12] = False, True, 1, 2
    labels = measure.label(mask)
    of_masks = "skeletonize thin medial_axis convex_hull_image convex_hull_object label"
    of_gray = "area_opening area_closing diameter_opening diameter_closing"
    by_names: list[tuple[Any, Any, tuple[Any, ...]]] = [
        (morphology, _BASIC + _TOPHATS, (gray, disk)),
        (morphology, [f"binary_{name}" for name in _BASIC], (mask, disk)),
        (morphology, [f"isotropic_{name}" for name in _BASIC], (mask, 2)),
        (morphology, [*of_masks.split(), "remove_small_objects", "remove_small_holes"], (mask,)),
        (morphology, ["label", "remove_small_objects"], (labels,)),
        (morphology, [*of_gray.split(), "max_tree", "max_tree_local_maxima"], (gray,)),
        (morphology, ["local_maxima", "local_minima"], (gray,)),
        (morphology, ["h_maxima", "h_minima"], (gray, 5)),
        (morphology, ["reconstruction"], (gray // 2, gray)),
        (morphology, ["flood"], (gray, (3, 3))),
        (morphology, ["flood_fill"], (gray, (3, 3), 1)),
        (morphology, ["remove_objects_by_distance"], (labels, 3)),
        (segmentation, ["watershed"], (gray, markers)),
        (segmentation, ["clear_border", "find_boundaries"], (labels,)),
        (filters, ["median", "gaussian"], (gray,)),
        (feature, ["peak_local_max"], (gray,)),
        (measure, ["regionprops_table"], (labels, gray, ("label", "area", "intensity_mean"))),
        (restoration, ["rolling_ball"], (gray,)),
        (scipy.ndimage, [f"binary_{n}" for n in (*_BASIC, "hit_or_miss", "fill_holes")], (mask,)),
        (scipy.ndimage, ["label", "distance_transform_edt"], (mask,)),
        (scipy.ndimage, ["binary_propagation"], (markers > 0, None, mask)),
        (scipy.ndimage, [*(f"grey_{name}" for name in _BASIC), *_TOPHATS], (gray, 3)),
        (scipy.ndimage, ["morphological_gradient", "morphological_laplace"], (gray, 3)),
        (scipy.ndimage, ["minimum_filter", "minimum_filter1d", "median_filter"], (gray, 3)),
        (scipy.ndimage, ["maximum_filter", "maximum_filter1d"], (gray, 3)),
        (scipy.ndimage, ["rank_filter", "percentile_filter"], (gray, 2, 3)),
        (scipy.ndimage, ["grey_erosion"], (data.coins()[40:60, 30:50], 3)),
    ]
    for module, names, arguments in by_names:
        yield from ((module, name, arguments) for name in names)


def _repeat(function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    for _ in range(_CALLS):
        function(*arguments)


def races(threads: int) -> Iterator[Race]:
    """Pixels are not compared here: the tests do that for each of these functions."""
    warnings.simplefilter("ignore")
    for module, name, arguments in _cases():
        is_scipys = module is scipy.ndimage
        ours = getattr(morphchain.ndimage if is_scipys else morphchain, name)
        timed = [partial(_repeat, one, arguments) for one in (ours, getattr(module, name))]
        timed[0]()
        times = (1000 / _CALLS * time for time in best_times(*timed))
        kind = f"{arguments[0].dtype}{'' if arguments[0].flags.contiguous else ' crop'}"
        case = f"20×20 {kind}, {'ndimage.' * is_scipys}{name}"
        yield Race(case, "SciPy" if is_scipys else "scikit-image", next(times), next(times), 1)
