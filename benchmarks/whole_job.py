"""From an image to a table of its objects."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import cc3d
import cv2
import diplib
import edt
import fill_voids
import numpy as np
import tifffile
from scipy import ndimage
from skimage import filters, measure, morphology, segmentation

import morphchain
from benchmarks.images import nuclei
from benchmarks.measuring import Budget, Race, best_times, seconds
from benchmarks.peers import crosses, opening_by_crosses

_SMALL = 30  # pixels
_PROPERTIES = ["label", "area", "centroid", "bbox", "equivalent_diameter_area"]
_PROPERTIES += ["axis_major_length", "axis_minor_length"]
_PROPERTIES += ["intensity_min", "intensity_mean", "intensity_max"]
_QUICK_SECONDS = 1


def steps(radius: int) -> list[str]:
    filtering = ["median:radius=2", f"white_tophat:radius={radius}", "threshold"]
    cleaning = ["binary_fill_holes", f"remove_small_objects:max_size={_SMALL}"]
    return [*filtering, *cleaning, "split_objects"]


class _Script:
    """Runs each step in every library that has it, and keeps the times. The first is the model."""

    def __init__(self) -> None:
        self.times: dict[str, dict[str, float]] = {}

    def step(self, name: str, peers: dict[str, Callable[[], Any]], agree: Any = None) -> Any:
        results, times = [], self.times.setdefault(name, {})
        for peer, function in peers.items():
            times[peer] = seconds(lambda call=function: results.append(call()))
            if not (agree or np.allclose)(results[0], results[-1]):
                raise AssertionError(f"{name}: {peer} gives another result")
            if times[peer] < _QUICK_SECONDS:
                (times[peer],) = best_times(function, rounds=3)
        return results[0]

    @property
    def plain(self) -> float:
        return sum(next(iter(times.values())) for times in self.times.values())

    @property
    def fastest(self) -> float:
        return sum(min(times.values()) for times in self.times.values())


def _dip(pixels: Any) -> Any:
    return diplib.Image(pixels, None)


def _opening_by_diplib(image: Any, footprint: Any) -> Any:
    """Its own `Opening` has another rule at the border."""
    return diplib.Dilation(diplib.Erosion(image, footprint), footprint)


def _masked(script: _Script, image: Any, radius: int) -> Any:
    small, large = (morphchain.footprint("ball", r, ndim=image.ndim) for r in (2, radius))
    peers: dict[str, Callable[[], Any]] = {
        "scikit-image": partial(filters.median, image, small),
        "DIPlib": partial(diplib.MedianFilter, _dip(image), _dip(small), ["zero order"]),
    }
    smooth = script.step("median", peers)
    peers = {
        # scikit-image decomposes a disk exactly, and a ball only roughly.
        "scikit-image": partial(
            morphology.white_tophat, smooth, crosses(radius) if image.ndim == 2 else large
        ),
        "DIPlib": lambda: smooth - np.asarray(_opening_by_diplib(_dip(smooth), _dip(large))),
    }
    if image.ndim == 2:
        peers["OpenCV"] = partial(cv2.morphologyEx, smooth, cv2.MORPH_TOPHAT, large.view("u1"))
        peers["OpenCV by crosses"] = lambda: smooth - opening_by_crosses(smooth, radius)
    flat = script.step("top-hat", peers)
    counts = partial(cv2.calcHist, [flat.reshape(len(flat), -1)], [0], None, [65536], [0, 65536])
    peers = {
        "scikit-image": lambda: flat > filters.threshold_otsu(flat),
        "OpenCV": lambda: flat > int(filters.threshold_otsu(hist=counts().ravel())),
    }
    mask = script.step("threshold", peers)
    peers = {
        "SciPy": partial(ndimage.binary_fill_holes, mask),
        "fill-voids": partial(fill_voids.fill, mask),
        "DIPlib": partial(diplib.FillHoles, _dip(mask), 1),
    }
    mask = script.step("holes", peers)
    peers = {
        "scikit-image": partial(morphology.remove_small_objects, mask, max_size=_SMALL),
        "cc3d": partial(cc3d.dust, mask, _SMALL + 1, connectivity=2 * mask.ndim),
        "DIPlib": partial(diplib.BinaryAreaOpening, _dip(mask), _SMALL + 1, 1),
    }
    return script.step("small objects", peers)


def _split(script: _Script, mask: Any, threads: int) -> Any:
    """DIPlib's and OpenCV's watersheds draw other borders, so they do not do this job."""
    peers: dict[str, Callable[[], Any]] = {
        "SciPy": lambda: ndimage.distance_transform_edt(mask).astype(np.float32),
        "edt": partial(edt.edt, mask, parallel=threads),
        "DIPlib": partial(diplib.EuclideanDistanceTransform, _dip(mask), "object", "separable"),
    }
    if mask.ndim == 2:
        exact = cv2.DIST_L2, cv2.DIST_MASK_PRECISE
        peers["OpenCV"] = partial(cv2.distanceTransform, mask.view("u1"), *exact)
    distances = script.step("distances", peers)
    distances[~mask] = -1  # or the shallowest objects would sink into the background
    peers = {
        "scikit-image": lambda: morphology.reconstruction(distances - 1, distances),
        "DIPlib": lambda: diplib.MorphologicalReconstruction(_dip(distances - 1), _dip(distances)),
    }
    domes = script.step("reconstruction", peers)
    peers = {
        "scikit-image": lambda: measure.label(morphology.local_maxima(domes)),
        "DIPlib": partial(diplib.Maxima, _dip(domes), output="labels"),
    }
    markers = script.step("markers", peers, lambda a, b: np.array_equal(a > 0, np.asarray(b) > 0))
    flood = partial(segmentation.watershed, markers=markers, connectivity=mask.ndim, mask=mask)
    script.step("watershed", {"scikit-image": lambda: flood(-distances)})
    # scikit-image takes equal markers in its heap's order. Here they are in reading order.
    untied = np.unique(-distances, return_inverse=True)[1] * 2.0
    untied[markers > 0] -= np.linspace(0.9, 0.1, np.count_nonzero(markers))
    return flood(untied)


def _measured(script: _Script, labels: Any, image: Any) -> Any:
    features = ["Size", "Center", "Minimum", "Maximum", "Inertia", "Statistics", "MinVal", "MaxVal"]
    objects = _dip(labels.astype("u4"))
    peers: dict[str, Callable[[], Any]] = {
        "scikit-image": partial(measure.regionprops_table, labels, image, _PROPERTIES),
        "DIPlib": lambda: {
            "area": np.asarray(diplib.MeasurementTool.Measure(objects, _dip(image), features))[:, 0]
        },
    }
    return script.step("table", peers, lambda a, b: np.array_equal(a["area"], b["area"]))


def _check_table(ours: Any, theirs: Any) -> None:
    for name, column in theirs.items():
        np.testing.assert_allclose(ours[name], column, rtol=1e-9, atol=1e-5, err_msg=name)


def whole_job(threads: int) -> Iterator[Race]:
    for size, shape, radius in (("2048²", (2048, 2048), 25), ("64x256x256", (64, 256, 256), 10)):
        image, script = nuclei(shape), _Script()
        expected = _split(script, _masked(script, image, radius), threads)
        ours = partial(_job, morphchain.Pipeline(steps(radius)), image, threads)
        labels, table = ours()
        np.testing.assert_array_equal(labels, expected)
        _check_table(table, _measured(script, labels, image))
        (own,), case = best_times(ours), f"{size}, {labels.max():,} objects"
        yield Race(case, "scikit-image and SciPy", own, script.plain, 50)
        yield Race(case, "the fastest for each step", own, script.fastest, 4)


def _job(pipeline: Any, image: Any, threads: int) -> Any:
    labels = pipeline(image, "ZYX"[-image.ndim :], device="cpu", workers=threads)
    return labels, morphchain.measure(labels, image, workers=threads)


def measuring(threads: int) -> Iterator[Race | Budget]:
    image = nuclei((2048, 2048))
    labels = morphchain.Pipeline([*steps(10)[:-1], "split_objects:h=0.5"])(image)
    labels[labels > 5000] = 0
    ours = partial(morphchain.measure, labels, image, workers=threads)
    theirs = partial(measure.regionprops_table, labels, image, _PROPERTIES)
    _check_table(ours(), theirs())
    case = f"measure {labels.max():,} objects in 2048²"
    yield Race(case, "regionprops_table", *best_times(ours, theirs), 10)
    small, large = (
        partial(morphchain.measure, labels * np.int64(factor), image, workers=threads)
        for factor in (1, 10**15)
    )
    yield Budget(
        "labels up to 5×10¹⁸ over small ones", "×", np.divide(*best_times(large, small)), 1.2
    )


def first_image(threads: int) -> Iterator[Budget]:
    """The whole command, from the start of Python to its end."""
    recipe = ["run", "--measure", *(f"--step={step}" for step in steps(25))]
    for name, words, goal in ("count", ["count"], 12), ("run --measure", recipe, 25):
        with tempfile.TemporaryDirectory() as temporary:
            tifffile.imwrite(source := Path(temporary, "a.tif"), nuclei((2048, 2048)))
            command = [sys.executable, "-m", "morphchain", *words, str(source)]
            command += [f"--workers={threads}"]
            environment = {"NUMBA_CACHE_DIR": temporary, "PYTHONDONTWRITEBYTECODE": ""}
            run = partial(
                subprocess.run, env=os.environ | environment, check=True, capture_output=True
            )
            cold, *warm = (
                seconds(partial(run, [*command, f"--output={temporary}/{n}"])) for n in range(4)
            )
        yield Budget(f"morphchain {name} on one image of 2048², ever", "s", cold, goal)
        yield Budget("the same with a warm cache", "s", median(warm), 3)
