"""Components, distances, reconstruction and the watershed, each against its fastest peer."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cc3d
import cv2
import diplib
import edt
import fill_voids
import numpy as np
from scipy import ndimage
from skimage import measure, morphology, segmentation

import morphchain
from benchmarks.images import nuclei
from benchmarks.measuring import Race, race_the_fastest

Peers = dict[str, Callable[[], Any]]

_SMALL = 30  # pixels


def objects(threads: int) -> Iterator[Race]:
    for size, shape in (("2048²", (2048, 2048)), ("64x256x256", (64, 256, 256))):
        image = nuclei(shape)
        yield from _gray(f"{size} uint16", image, threads)
        for kind, percent in (("sparse", 90), ("half-filled", 50)):
            mask = image > np.percentile(image, percent)
            yield from _components(f"{size} {kind}", mask, threads)
            yield from _distances(f"{size} {kind}", mask, threads)


def _ours(name: str, threads: int, *arguments: Any, **keywords: Any) -> Callable[[], Any]:
    return partial(getattr(morphchain, name), *arguments, workers=threads, **keywords)


def _image(pixels: Any) -> Any:
    return diplib.Image(pixels, None)


def _components(case: str, mask: Any, threads: int) -> Iterator[Race]:
    ndim, as_bytes = mask.ndim, mask.view(np.uint8)
    peers: Peers = {
        "cc3d": partial(cc3d.connected_components, mask, connectivity=3**ndim - 1),
        "SciPy": lambda: ndimage.label(mask, np.ones((3,) * ndim))[0],
    }
    if ndim == 2:  # in the half-filled volume, DIPlib leaves pieces apart that the others join
        peers["DIPlib"] = partial(diplib.Label, _image(mask), ndim)
        peers["OpenCV"] = lambda: cv2.connectedComponents(as_bytes)[1]
    yield race_the_fastest(f"{case}, label", _ours("label", threads, mask), peers, 1.2, _same_parts)

    peers = {
        "cc3d": partial(cc3d.dust, mask, _SMALL + 1, connectivity=2 * ndim),
        "DIPlib": partial(diplib.BinaryAreaOpening, _image(mask), _SMALL + 1, 1),
        "scikit-image": partial(morphology.remove_small_objects, mask, max_size=_SMALL),
    }
    ours = _ours("remove_small_objects", threads, mask, max_size=_SMALL)
    yield race_the_fastest(f"{case}, remove_small_objects", ours, peers, 4)

    peers = {
        "fill-voids": partial(fill_voids.fill, mask),
        "DIPlib": partial(diplib.FillHoles, _image(mask), 1),
        "SciPy": partial(ndimage.binary_fill_holes, mask),
    }
    ours = _ours("binary_fill_holes", threads, mask)
    yield race_the_fastest(f"{case}, binary_fill_holes", ours, peers, 4)

    peers = {
        "DIPlib": partial(diplib.EdgeObjectsRemove, _image(mask), ndim),
        "scikit-image": partial(segmentation.clear_border, mask),
    }
    yield race_the_fastest(f"{case}, clear_border", _ours("clear_border", threads, mask), peers, 4)


def _same_parts(_: str, theirs: Any, ours: Any) -> bool:
    """The peers number the objects in orders of their own."""
    pairs = np.unique(theirs.astype(np.int64) << 32 | ours)
    return bool(len(pairs) == theirs.max() + 1 == ours.max() + 1)


def _distances(case: str, mask: Any, threads: int) -> Iterator[Race]:
    peers: Peers = {
        "edt": partial(edt.edt, mask, parallel=threads),
        "DIPlib": partial(diplib.EuclideanDistanceTransform, _image(mask), "object", "separable"),
        "SciPy": partial(ndimage.distance_transform_edt, mask),
    }
    if mask.ndim == 2:
        exact = cv2.DIST_L2, cv2.DIST_MASK_PRECISE
        peers["OpenCV"] = partial(cv2.distanceTransform, mask.view(np.uint8), *exact)
    ours = _ours("distance_transform_edt", threads, mask)
    yield race_the_fastest(f"{case}, distance_transform_edt", ours, peers, 2, _same_as_rounded)

    depths = ours()
    peers = {
        "DIPlib": partial(_h_maxima_by_diplib, depths, 1.0),
        "scikit-image": partial(morphology.h_maxima, depths, 1.0),
    }
    ours = _ours("h_maxima", threads, depths, 1.0)
    yield race_the_fastest(f"{case}, h_maxima of distances", ours, peers, 5)

    markers = measure.label(ours()).astype(np.int32)
    yield _watershed(f"{case}, watershed of distances", -depths, markers, mask, threads)


def _same_as_rounded(peer: str, theirs: Any, ours: Any) -> bool:
    """All but SciPy give float32."""
    return np.allclose(theirs, ours, rtol=0 if peer == "SciPy" else 1e-6, atol=0)


def _h_maxima_by_diplib(image: Any, h: float) -> Any:
    seed = image - h - 2e-15 * np.abs(image)
    return image - np.asarray(diplib.MorphologicalReconstruction(_image(seed), _image(image))) >= h


def _gray(case: str, image: Any, threads: int) -> Iterator[Race]:
    seed = morphchain.erosion(image, morphchain.footprint("ball", 5, ndim=image.ndim))
    peers: Peers = {
        "DIPlib": partial(diplib.MorphologicalReconstruction, _image(seed), _image(image)),
        "scikit-image": partial(morphology.reconstruction, seed, image),
    }
    ours = _ours("reconstruction", threads, seed, image)
    yield race_the_fastest(f"{case}, reconstruction", ours, peers, 5)

    peers = {
        "DIPlib": partial(diplib.Maxima, _image(image)),
        "scikit-image": partial(morphology.local_maxima, image),
    }
    ours = _ours("local_maxima", threads, image)
    yield race_the_fastest(f"{case}, local_maxima", ours, peers, 5)

    gradient = morphchain.gradient(image)
    markers = measure.label(morphchain.h_minima(gradient, 1000)).astype(np.int32)
    yield _watershed(f"{case}, watershed of the gradient", gradient, markers, None, threads)


def _watershed(case: str, image: Any, markers: Any, mask: Any, threads: int) -> Race:
    """DIPlib's and OpenCV's watersheds draw other borders, so they do not do this job."""
    peers: Peers = {"scikit-image": partial(segmentation.watershed, image, markers, mask=mask)}
    # scikit-image takes equal markers in its heap's order. In this image they are in reading order.
    untied = np.unique(image, return_inverse=True)[1] * 2.0
    untied[markers > 0] -= np.linspace(0.9, 0.1, np.count_nonzero(markers))
    expected = segmentation.watershed(untied, markers, mask=mask)
    ours = _ours("watershed", threads, image, markers, mask=mask)
    return race_the_fastest(case, ours, peers, 5, lambda _, __, own: np.array_equal(own, expected))
