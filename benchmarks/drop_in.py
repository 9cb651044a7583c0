"""Calls off the beaten path, with the planning and preparation that a user would wait for."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data, filters, measure, morphology, segmentation

import morphchain
from benchmarks.images import nuclei, plane
from benchmarks.measuring import Budget, Race, best_times, forget_plans, race_the_fastest, seconds


def object_crops() -> list[Any]:
    """The boxes of 500 objects, from specks to clumps of nuclei, no two of one shape."""
    crops: dict[tuple[int, ...], Any] = {}
    for percent in range(50, 96, 3):
        image = nuclei((512, 512))
        for region in measure.regionprops(measure.label(image > np.percentile(image, percent))):
            crops.setdefault(region.image.shape, np.pad(region.image, 2))
    return list(crops.values())[:500]


def _one_pass(
    case: str, ours: Any, peer: str, theirs: Any, inputs: Sequence[Any], forgets: bool = True
) -> Race:
    """Compiled code is loaded. If it `forgets`, each pass starts with no plan and no table."""
    for one in inputs:
        np.testing.assert_array_equal(ours(*one), theirs(*one), case)
    times = []
    for _ in range(5):
        if forgets:
            forget_plans()
        times.append([seconds(lambda f=f: [f(*one) for one in inputs]) for f in (ours, theirs)])
    return Race(case, peer, *np.min(times, axis=0), 1)


def small_calls(threads: int) -> Iterator[Race]:
    warnings.simplefilter("ignore")
    masks = [(crop,) for crop in object_crops()]
    distances = [ndimage.distance_transform_edt(mask) for (mask,) in masks]
    grays = [((distance * 10).astype(np.uint16),) for distance in distances]
    seeds = [(gray // 2, gray) for (gray,) in grays]
    floods = [_flood(distance) for distance in distances]
    cases: list[tuple[Any, str, Sequence[Any], dict[str, Any]]] = [
        (morphology, "skeletonize", masks, {}),
        (morphology, "thin", masks, {}),
        (morphology, "binary_erosion", masks, {}),
        (morphology, "isotropic_closing", masks, {"radius": 2}),
        (morphology, "white_tophat", grays, {"footprint": morphology.disk(3)}),
        (measure, "label", masks, {}),
        (morphology, "remove_small_objects", masks, {}),
        (morphology, "remove_small_holes", masks, {}),
        (segmentation, "clear_border", masks, {}),
        (segmentation, "find_boundaries", masks, {}),
        (ndimage, "binary_fill_holes", masks, {}),
        (ndimage, "distance_transform_edt", masks, {}),
        (morphology, "reconstruction", seeds, {}),
        (morphology, "h_maxima", grays, {"h": 5}),
        (morphology, "local_maxima", grays, {}),
        (segmentation, "watershed", floods, {}),
        (filters, "median", grays, {}),
    ]
    for module, name, inputs, keywords in cases:
        ours, theirs = (partial(getattr(one, name), **keywords) for one in (morphchain, module))
        peer = "SciPy" if module is ndimage else "scikit-image"
        yield _one_pass(f"{len(inputs)} object crops, {name}", ours, peer, theirs, inputs)

    blobs = data.binary_blobs(900, 0.03, volume_fraction=0.25, rng=0)
    crops = [(region.image,) for region in measure.regionprops(measure.label(blobs))]
    skeletons = morphchain.skeletonize, "scikit-image", morphology.skeletonize
    case = f"{len(crops)} crops of binary_blobs, skeletonize"
    yield _one_pass(case, *skeletons, crops, forgets=False)
    yield _one_pass(f"{case}, with building its diagram", *skeletons, crops)

    rng = np.random.default_rng(0)
    for kind, spread in (("one shape", 0), ("many shapes", 4)):
        shapes = rng.integers(12 - spread, 12 + spread, (3000, 3), endpoint=True)
        cubes = [(rng.random(shape) < 0.1,) for shape in shapes]
        case = f"3,000 arrays of about 12³, {kind}, binary_dilation"
        for prefix, ours in (("", morphchain), ("ndimage: ", morphchain.ndimage)):
            dilations = ours.binary_dilation, "SciPy", ndimage.binary_dilation
            yield _one_pass(prefix + case, *dilations, cubes)


def _flood(distance: Any) -> tuple[Any, Any]:
    """No two pixels are equally high, so that the result does not depend on a heap's order."""
    height = -distance + np.linspace(0, 1e-3, distance.size).reshape(distance.shape)
    return height, measure.label(morphology.local_minima(height) & (distance > 0))


def _unplanned(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    forget_plans()
    return function(*arguments, **keywords)


def large_radii(threads: int) -> Iterator[Race | Budget]:
    for shape in ((2048, 2048), (64, 256, 256)):
        image = nuclei(shape)
        labels = measure.label(image > np.percentile(image, 99)).astype(np.int32)
        for radius in (10, 25, 50, 200):
            yield race_the_fastest(
                f"{'x'.join(map(str, shape))}, dilate_labels by {radius}",
                partial(_unplanned, morphchain.dilate_labels, labels, radius, workers=threads),
                {"scikit-image": partial(segmentation.expand_labels, labels, radius)},
                5,
                lambda _, a, b: np.array_equal(a > 0, b > 0) and (a <= b).all(),  # ties apart
            )
    specks = np.random.default_rng(0).random((256, 256, 256)) < 2e-6
    for name, mask in (("dilation", specks), ("erosion", ~specks), ("closing", specks)):
        for radius in (30, 60, 200)[: 1 if name == "closing" else 3]:
            ours, theirs = (getattr(one, f"isotropic_{name}") for one in (morphchain, morphology))
            yield race_the_fastest(
                f"256³, isotropic_{name} by {radius}",
                partial(_unplanned, ours, mask, radius, workers=threads),
                {"scikit-image": partial(theirs, mask, radius)},
                10,
            )
    yield from _large_footprints(threads)


def _large_footprints(threads: int) -> Iterator[Race | Budget]:
    image = plane(2048, "uint16")
    erosions = [
        partial(morphchain.erosion, image, morphology.disk(radius), workers=threads)
        for radius in (300, 600, 1000)
    ]
    for erosion in erosions[:2]:  # loads the compiled code
        erosion()
    firsts = [seconds(partial(_unplanned, erosion)) for erosion in erosions]
    for erosion in erosions:
        erosion()
    for kind, (usual, *times) in (("first", firsts), ("later", best_times(*erosions, rounds=2))):
        for radius, time, limit in zip((600, 1000), times, (3, 6), strict=True):
            case = f"2048² erosion, disk({radius}) over disk(300), {kind} call"
            yield Budget(case, "×", time / usual, limit)

    slope = np.add.outer(7 * np.arange(2048), 13 * np.arange(2048)).astype(np.uint16)
    on_slope = (partial(one.func, slope, *one.args[1:], **one.keywords) for one in erosions)
    usual, *times = best_times(*on_slope, rounds=2)
    yield Budget(
        "the slower of the two on a plain slope, their worst case", "×", max(times) / usual
    )

    image = plane(1024, "uint16")
    morphchain.rolling_ball(image, radius=60)
    for radius, limit in ((100, 0.3), (200, 1)):
        roll = partial(morphchain.rolling_ball, image, radius=radius, workers=threads)
        first, later = seconds(partial(_unplanned, roll)), seconds(roll)
        yield Budget(f"1024² rolling_ball {radius}, the whole first call", "s", first)
        yield Budget("of which planning", "s", max(first - later, 0), limit)

    small, box = plane(48, "uint16"), morphology.disk(500)
    fitting = partial(_unplanned, morphchain.erosion, small, morphology.disk(68))
    huge, usual = best_times(partial(_unplanned, morphchain.erosion, small, box), fitting, rounds=2)
    yield Budget("48² erosion, disk(500) over a disk that just spans it", "×", huge / usual, 2)
