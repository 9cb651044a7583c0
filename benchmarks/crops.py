"""Every function that has a peer, on crops so small that the call is most of what counts."""

import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import scipy.ndimage
from skimage import data, feature, filters, measure, morphology, restoration, segmentation

import morphchain
from benchmarks.measuring import Budget, Race, seconds

_SIDES = range(12, 71)
_ROUNDS = 5
_CROPS_A_ROUND = 200
_FEWER_CROPS = 10  # for the peers that take milliseconds
_SLOW = "medial_axis", "rolling_ball", "area_", "diameter_", "max_tree"
_MOST_MICROSECONDS_BEHIND = 15
_BASIC = "erosion", "dilation", "opening", "closing"
_TOPHATS = "white_tophat", "black_tophat"
Case = tuple[Any, str, tuple[Any, ...]]


def _boxes(mask: Any, count: int) -> Iterator[tuple[slice, slice]]:
    """Gives each a shape of its own, at a place where it holds a coin and some background."""
    rng = np.random.default_rng(0)
    for sides in rng.permutation(list(product(_SIDES, _SIDES)))[:count]:
        while True:
            top, left = rng.integers(0, np.subtract(mask.shape, sides))
            box = np.s_[top : top + sides[0], left : left + sides[1]]
            if 0.1 < mask[box].mean() < 0.9:
                yield box
                break


def _cases(gray: Any, mask: Any, labels: Any) -> Iterator[Case]:
    disk = morphology.disk(2)
    markers = np.zeros(gray.shape, int)
    markers[3, 3] = 1
    markers[-3, -3] = 2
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
        (segmentation, ["clear_border", "find_boundaries", "expand_labels"], (labels,)),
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
    ]
    for module, names, arguments in by_names:
        yield from ((module, name, arguments) for name in names)


def _seconds_a_call(function: Callable[..., Any], calls: list[tuple[Any, ...]]) -> float:
    return seconds(lambda: [function(*arguments) for arguments in calls]) / len(calls)


def _race(cases: tuple[Case, ...]) -> Race:
    module, name, first = cases[0]
    is_scipys = module is scipy.ndimage
    ours = getattr(morphchain.ndimage if is_scipys else morphchain, name)
    calls = [arguments for *_, arguments in cases[1:]]
    if name.startswith(_SLOW):
        calls = calls[: _ROUNDS * _FEWER_CROPS]
    ours(*first)  # which compiles, and plans the footprint
    rounds = [
        [
            _seconds_a_call(function, calls[at::_ROUNDS])
            for function in (ours, getattr(module, name))
        ]
        for at in range(_ROUNDS)
    ]
    own, theirs = min(rounds, key=sum)
    title = f"{first[0].dtype}, {'ndimage.' * is_scipys}{name}"
    return Race(title, "SciPy" if is_scipys else "scikit-image", 1000 * own, 1000 * theirs, 0)


def _all_cases() -> Iterator[tuple[Case, ...]]:
    """Gives each function's calls."""
    gray = data.coins()
    mask = gray > 110
    labels = measure.label(mask)
    boxes = _boxes(mask, 1 + _ROUNDS * _CROPS_A_ROUND)
    return zip(*(_cases(gray[box], mask[box], labels[box]) for box in boxes), strict=True)


def races(threads: int) -> Iterator[Race | Budget]:
    """Pixels are not compared here: the tests do that for each of these functions."""
    warnings.simplefilter("ignore")
    rows = list(map(_race, _all_cases()))
    yield from rows
    quick = [row for row in rows if row.theirs < 0.1]
    for title, chosen in ("all together", rows), ("those whose peer takes under 100 µs", quick):
        ours = sum(row.ours for row in chosen)
        yield Race(title, "either", ours, sum(row.theirs for row in chosen), 1)
    worst = max(rows, key=lambda row: row.ours - row.theirs)
    behind = 1000 * (worst.ours - worst.theirs)
    yield Budget(f"the most behind its peer: {worst.case}", "µs", behind, _MOST_MICROSECONDS_BEHIND)
