"""Filters by area and diameter, the max-tree, and the rest of `skimage.morphology`."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import diplib
import numpy as np
from skimage import morphology

import morphchain
from benchmarks.images import nuclei
from benchmarks.measuring import Budget, Race, best_times

_AREAS, _DIAMETER = (64, 2000), 8


def _by_diplib(image: Any, area: int, closes: bool) -> Any:
    function = diplib.AreaClosing if closes else diplib.AreaOpening
    return np.asarray(function(diplib.Image(image, None), None, area, 1))


def _peak_bytes(function: Callable[[], Any]) -> int:
    tracemalloc.start()
    output = function().nbytes
    peak = tracemalloc.get_traced_memory()[1] - output
    tracemalloc.stop()
    return int(peak)


def level_sets(threads: int) -> Iterator[Race | Budget]:
    memories = []
    for dtype in ("uint8", "uint16", "float32", "float64"):
        gray = nuclei((1024, 1024))
        image = np.asarray(gray >> 8 if dtype == "uint8" else gray, dtype)
        cases = [("area_opening", area, area) for area in _AREAS]
        cases += [("area_closing", 64, 64), ("diameter_opening", _DIAMETER, _DIAMETER**2)]
        peak = 0
        for name, least, area in cases:
            ours = partial(getattr(morphchain, name), image, least, workers=threads)
            theirs = partial(_by_diplib, image, area, name == "area_closing")
            if name.startswith("area"):
                np.testing.assert_array_equal(ours(), theirs())
            yield Race(f"1024² {dtype}, {name}({least})", "DIPlib", *best_times(ours, theirs), 2)
            peak = max(peak, _peak_bytes(ours))
        case = f"most memory of those beyond the output, {dtype}"
        memories.append(Budget(case, "bytes a pixel", peak / image.size, 24))
    for name in ("max_tree", "max_tree_local_maxima"):
        image = nuclei((256, 256))
        ours, theirs = (partial(getattr(one, name), image) for one in (morphchain, morphology))
        np.testing.assert_equal(ours(), theirs())
        yield Race(f"256² uint16, {name}", "scikit-image", *best_times(ours, theirs, rounds=3), 20)
    yield from _others()
    yield from memories


def _others() -> Iterator[Race]:
    image, volume = nuclei((1024, 1024)), nuclei((32, 128, 128))
    bright, middle = np.quantile(image, 0.97), (512, 512)
    cases: list[tuple[str, str, tuple[Any, ...], dict[str, Any], int]] = [
        ("1024²", "convex_hull_image", (image > bright,), {}, 10),
        ("32x128x128", "convex_hull_image", (volume > bright,), {}, 10),
        ("1024²", "convex_hull_object", (image > np.quantile(image, 0.995),), {}, 50),
    ]
    mask = image > np.quantile(image, 0.7)
    cases.append(("1024²", "medial_axis", (mask,), {"rng": 0}, 4))
    cases.append(("1024²", "remove_objects_by_distance", (morphchain.label(mask), 5), {}, 3))
    ragged = np.random.default_rng(0).random((512, 512)) < 0.5
    halves = ragged * np.repeat([1, 0, 2], [250, 12, 250])
    cases.append(("512², two ragged regions", "remove_objects_by_distance", (halves, 5), {}, 1))
    for case, tolerance in ("1024², a small region", 2000), ("1024², most of it", 30000):
        cases.append((case, "flood", (image, middle), {"tolerance": tolerance}, 3))
        cases.append((case, "flood_fill", (image, middle, 0), {"tolerance": tolerance}, 3))
    for case, name, arguments, keywords, target in cases:
        ours, theirs = (
            partial(getattr(one, name), *arguments, **keywords) for one in (morphchain, morphology)
        )
        np.testing.assert_equal(ours(), theirs())
        yield Race(f"{case}, {name}", "scikit-image", *best_times(ours, theirs, rounds=3), target)
