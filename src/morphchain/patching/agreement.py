"""For which arguments our function gives exactly what the original does.

Each test has the original's signature, so a call that does not fit it is never served. The manual's
page on results lists the differences that these tests keep out.
"""

from collections.abc import Callable
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np

import morphchain
from morphchain.objects.peaks import within_border
from morphchain.peer_versions import installed
from morphchain.program.table import extremes

_EXACT_AS_FLOAT = 2**53


def _is_ordinary(array: Any) -> bool:
    return (
        type(array) is np.ndarray
        and array.size > 0
        and array.dtype.isnative
        and array.dtype != np.float16
    )


def _has_plain_values(image: Any) -> bool:
    """SciPy computes in float64, and what it makes of NaN depends on where that lies."""
    if not _is_ordinary(image):
        return False
    if image.dtype.kind == "f":
        return not np.isnan(image.min())
    if image.dtype == bool:
        return bool(image.view(np.uint8).max() <= 1)
    return image.itemsize < 8 or max(-int(image.min()), int(image.max())) <= _EXACT_AS_FLOAT


def _fits(out: Any, image: Any, dtype: Any = None) -> bool:
    if out is None:
        return True
    is_apart = out is image or not np.may_share_memory(out, image)
    return _is_ordinary(out) and out.dtype == (dtype or image.dtype) and is_apart


def _filters_alike(image: Any, window: Any, out: Any, mode: Any, cval: Any) -> bool:
    """`window` is a shape, or a side. SciPy reflects wrongly beyond twice the image's length."""
    if not (_has_plain_values(image) and _fits(out, image)):
        return False
    sides = tuple(window) if np.iterable(window) else (window,)
    extents = image.shape if len(sides) == image.ndim else (min(image.shape),) * len(sides)
    if any(side > 2 * extent for side, extent in zip(sides, extents, strict=True)):
        return False
    if mode in ("max", "ignore") and image.dtype.kind in "iu" and image.itemsize == 8:
        return False  # the highest value is not exact as a float
    if type(cval) is float and cval == 0:
        return True
    lowest, highest = extremes(image.dtype)
    is_exact = image.dtype.kind == "f" or abs(cval) <= _EXACT_AS_FLOAT
    return bool(
        lowest <= cval <= highest and is_exact and image.dtype.type(cval).item() == float(cval)
    )


def _shapes(footprint: Any) -> list[tuple[int, ...]]:
    """Of a footprint or the steps of a sequence, if they are arrays, each used at least once."""
    if footprint is None:
        return [(3,)]
    steps = [(footprint, 1)] if type(footprint) is np.ndarray else footprint
    if not all(type(cells) is np.ndarray and count > 0 for cells, count in steps):
        raise TypeError("not an ordinary footprint")
    return [cells.shape for cells, _ in steps]


# scikit-image


def gray(
    image: Any, footprint: Any = None, out: Any = None, *, mode: Any = "reflect", cval: Any = 0.0
) -> bool:
    longest = np.max(_shapes(footprint), axis=0) | 1
    return _filters_alike(image, longest.tolist(), out, mode, cval)


def tophat(
    image: Any, footprint: Any = None, out: Any = None, *, mode: Any = "reflect", cval: Any = 0.0
) -> bool:
    """Differences of integers could wrap, unless the opening surely lies below the image."""
    if image.dtype.kind in "iu":
        cells = np.ones(1) if footprint is None else footprint
        is_even = type(cells) is np.ndarray and all(
            side % 2 and np.array_equal(cells, np.flip(cells, axis))
            for axis, side in enumerate(cells.shape)
        )
        if image.dtype.kind == "i" or mode != "reflect" or not is_even:
            return False
    return gray(image, footprint, out, mode=mode, cval=cval)


def binary(image: Any, footprint: Any = None, out: Any = None, *, mode: Any = "ignore") -> bool:
    return bool(_is_ordinary(image) and _fits(out, image, bool) and _shapes(footprint))


def isotropic(image: Any, radius: Any, out: Any = None, spacing: Any = None) -> bool:
    """With only one kind of pixel, SciPy measures to a pixel that is not there."""
    return bool(_is_ordinary(image) and _fits(out, image, bool) and image.any() and not image.all())


def skeletonize(image: Any, *, method: Any = None) -> bool:
    return _has_plain_values(image) and method != "topological"


def thin(image: Any, max_num_iter: Any = None) -> bool:
    return _has_plain_values(image)


def small_objects(
    ar: Any, min_size: Any = None, connectivity: Any = 1, *, max_size: Any = 64, out: Any = None
) -> bool:
    return _has_plain_values(ar) and _fits(out, ar)


def small_holes(
    ar: Any,
    area_threshold: Any = None,
    connectivity: Any = 1,
    *,
    max_size: Any = 64,
    out: Any = None,
) -> bool:
    return _is_ordinary(ar) and _fits(out, ar, bool)


def reconstruction(
    seed: Any, mask: Any, method: Any = "dilation", footprint: Any = None, offset: Any = None
) -> bool:
    is_plain = _has_plain_values(seed) and _has_plain_values(mask)
    return is_plain and offset is None and bool(_shapes(footprint))


def _has_plain_range(image: Any) -> bool:
    if not _has_plain_values(image) or image.dtype == bool:
        return False
    spread = image.max().item() - image.min().item()
    return bool(spread <= (np.finfo if image.dtype.kind == "f" else np.iinfo)(image.dtype).max)


def h_extrema(image: Any, h: Any, footprint: Any = None) -> bool:
    return _has_plain_range(image) and bool(_shapes(footprint))


def by_size(
    image: Any,
    area_threshold: Any = 64,
    connectivity: Any = 1,
    parent: Any = None,
    tree_traverser: Any = None,
    diameter_threshold: Any = 8,
) -> bool:
    return max_tree(image, connectivity, parent, tree_traverser)


def closing_by_size(image: Any, *arguments: Any, **keywords: Any) -> bool:
    """scikit-image takes floats from 1 and back again, which rounds them."""
    return image.dtype.kind != "f" and by_size(image, *arguments, **keywords)


def max_tree(
    image: Any, connectivity: Any = 1, parent: Any = None, tree_traverser: Any = None
) -> bool:
    """In an image that is less than 3 wide, scikit-image takes pixels for neighbours wrongly."""
    is_plain = type(connectivity) is int and parent is None and tree_traverser is None
    return is_plain and _has_plain_values(image) and min(image.shape) > 2


def hull(image: Any, *_: Any, **options: Any) -> bool:
    """scikit-image casts a plane to bytes, and a volume's tolerance may meet rounding."""
    return _has_plain_values(image) and image.dtype == bool and image.ndim == 2


def flood(image: Any, *_: Any, footprint: Any = None, **options: Any) -> bool:
    return _has_plain_values(image) and footprint is None and image.flags.c_contiguous


def local_extrema(
    image: Any,
    footprint: Any = None,
    connectivity: Any = None,
    indices: Any = False,
    allow_borders: Any = True,
) -> bool:
    return _has_plain_range(image)


def label(
    label_image: Any, background: Any = None, return_num: Any = False, connectivity: Any = None
) -> bool:
    return _has_plain_values(label_image)


def clear_border(
    labels: Any, buffer_size: Any = 0, bgval: Any = 0, mask: Any = None, *, out: Any = None
) -> bool:
    return _has_plain_values(labels) and out is None and (mask is None or _is_ordinary(mask))


def find_boundaries(
    label_img: Any, connectivity: Any = 1, mode: Any = "thick", background: Any = 0
) -> bool:
    is_exact = mode != "outer" or (label_img.dtype.kind != "f" and label_img.itemsize < 8)
    return _has_plain_values(label_img) and mode != "subpixel" and is_exact


def expand_labels(label_image: Any, distance: Any = 1, spacing: Any = 1) -> bool:
    """With other pixel sizes than eighths, rounding decides which of two labels is nearer."""
    return _has_plain_values(label_image) and not np.any(np.asarray(spacing, float) * 8 % 1)


def watershed(
    image: Any,
    markers: Any = None,
    connectivity: Any = 1,
    offset: Any = None,
    mask: Any = None,
    compactness: Any = 0,
    watershed_line: Any = False,
) -> bool:
    if not (_has_plain_values(image) and offset is None and (mask is None or _is_ordinary(mask))):
        return False
    if not (_is_ordinary(markers) or (markers is None and _has_plain_range(image))):
        return False
    if compactness and not image.flags.c_contiguous:  # its distances follow the memory's order
        return False
    if np.isfortran(image if markers is None else markers):  # it then floods a copy, and loses it
        return False
    pushes = 3**image.ndim if compactness or watershed_line else 2  # which it counts in 32 bits
    return bool(np.ndim(connectivity) == 0 or max(np.shape(connectivity)) <= 3) and (
        pushes * np.prod(np.add(image.shape, 2.0)) < 2**31
    )


def peak_local_max(
    image: Any,
    min_distance: Any = 1,
    threshold_abs: Any = None,
    threshold_rel: Any = None,
    exclude_border: Any = True,
    num_peaks: Any = np.inf,
    footprint: Any = None,
    labels: Any = None,
    num_peaks_per_label: Any = np.inf,
    p_norm: Any = np.inf,
) -> bool:
    """scikit-image masks with the dtype's lowest value, and other norms round its distances."""
    if not _has_plain_values(image) or image.dtype == bool or p_norm not in (1, 2, np.inf):
        return False
    limits = [most for most in (num_peaks, num_peaks_per_label) if most is not None]
    if len(limits) < 2 and installed("skimage") < (0, 27):  # where None is an error
        return False
    if not isinstance(min_distance, Integral) or min_distance < 1 or min(limits, default=0) < 0:
        return False
    level = image.min() if threshold_abs is None else threshold_abs
    if not level >= (np.finfo if image.dtype.kind == "f" else np.iinfo)(image.dtype).min:
        return False
    if labels is None:
        return True
    is_masked_well = image.dtype.kind != "f" or np.isfinite(image.min())
    inside = within_border(exclude_border, min_distance, image.shape)
    is_shaped_well = image.ndim == 2 or labels[inside].max() > 0  # else it has two columns
    return bool(_is_ordinary(labels) and is_masked_well and is_shaped_well)


def regionprops_table(
    label_image: Any,
    intensity_image: Any = None,
    properties: Any = ("label", "bbox"),
    *,
    cache: Any = True,
    separator: Any = "-",
    extra_properties: Any = None,
    spacing: Any = None,
) -> bool:
    """In a volume, scikit-image finds no hull for a flat object."""
    if not (_is_ordinary(label_image) and label_image.dtype.kind in "iu"):
        return False
    if label_image.ndim == 3 and {"solidity", "feret_diameter_max"} & {*properties}:
        return False
    is_plain = intensity_image is None or _has_plain_values(intensity_image)
    return is_plain and "intensity_sum" not in properties and not isinstance(properties, str)


def gaussian(
    image: Any,
    sigma: Any = 1.0,
    *,
    mode: Any = "nearest",
    cval: Any = 0,
    preserve_range: Any = False,
    truncate: Any = 4.0,
    channel_axis: Any = None,
    out: Any = None,
) -> bool:
    """SciPy reflects wrongly beyond twice the image's length."""
    shortest = min(np.delete(image.shape, () if channel_axis is None else channel_axis))
    is_plain = _is_ordinary(image) and out is None and float(np.float32(cval)) == cval
    return bool(is_plain and np.max(sigma) * truncate < shortest and _blurs_alike())


@cache
def _blurs_alike() -> bool:
    """On some processors, SciPy's compiler fuses a product with a sum, which rounds differently."""
    from scipy.ndimage import gaussian_filter

    image = np.random.default_rng(0).random((20, 20))
    ours = morphchain.gaussian(image, 2, mode="reflect", device="cpu")
    return bool(np.array_equal(ours, gaussian_filter(image, 2)))


def threshold_otsu(image: Any) -> bool:
    """Values that are too close for 256 bins are an error there."""
    if not _is_ordinary(image) or image.dtype == bool:
        return False
    if image.dtype.kind != "f":
        return bool(image.itemsize <= 2)
    low, high = image.min(), image.max()
    return bool(np.isfinite(high - low) and high - low > 1024 * np.spacing(max(-low, high)))


def medial_axis(image: Any, mask: Any = None, *_: Any, **options: Any) -> bool:
    return _has_plain_values(image) and (
        mask is None or (_is_ordinary(mask) and mask.dtype == bool)
    )


def by_distance(label_image: Any, min_distance: Any, **options: Any) -> bool:
    """Other norms and pixel sizes round the distances."""
    is_exact = options.get("p_norm", 2) in (1, 2, np.inf) and options.get("spacing") is None
    return _has_plain_values(label_image) and is_exact and options.get("out") is None


def median(
    image: Any,
    footprint: Any = None,
    out: Any = None,
    mode: Any = "nearest",
    cval: Any = 0.0,
    behavior: Any = "ndimage",
) -> bool:
    (shape,) = _shapes(footprint)
    is_scipys = behavior == "ndimage" and mode not in ("min", "max")
    return is_scipys and _filters_alike(image, shape, out, mode, cval)


def rolling_ball(
    image: Any, *, radius: Any = 100, kernel: Any = None, nansafe: Any = False, workers: Any = None
) -> bool:
    """With another kernel than the ball, a background may leave its dtype's range."""
    is_in_range = kernel is None or image.dtype.kind == "f"
    is_exact = image.dtype.kind == "f" or image.itemsize < 8
    return _has_plain_values(image) and is_in_range and is_exact


# SciPy


def grey(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> bool:
    """SciPy adds heights in the input's dtype for some cells, and in float64 for others."""
    if structure is not None and not (input.dtype == np.float64 and np.isfinite(structure).all()):
        return False
    cells = footprint if structure is None else structure
    window = size if cells is None else np.shape(cells)
    return _filters_alike(input, window if axes is None else np.max(window), output, None, cval)


def extreme(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> bool:
    return grey(input, size, footprint, None, output, mode, cval, axes=axes)


def extreme_along_one_axis(
    input: Any,
    size: Any,
    axis: Any = -1,
    output: Any = None,
    mode: Any = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
) -> bool:
    window = [size if other == axis % input.ndim else 1 for other in range(input.ndim)]
    return _filters_alike(input, window, output, None, cval)


def rank(input: Any, rank: Any, *others: Any, **keywords: Any) -> bool:
    return extreme(input, *others, **keywords)


def percentile(input: Any, percentile: Any, *others: Any, **keywords: Any) -> bool:
    return extreme(input, *others, **keywords)


def on_a_mask(input: Any, *others: Any, **keywords: Any) -> bool:
    """Binary functions and labels differ only for arrays of other kinds, and for odd masks."""
    arrays = [each for each in (*others, *keywords.values()) if np.ndim(each) == input.ndim]
    are_ordinary = (_is_ordinary(each) for each in arrays if not isinstance(each, list | tuple))
    is_plain = _is_ordinary(input) and not keywords.keys() & {"device", "workers"}
    return is_plain and all(are_ordinary) and all(map(_is_alike_as_bytes, map(np.asarray, arrays)))


def _is_alike_as_bytes(mask: Any) -> bool:
    """From its second iteration on, SciPy casts a mask to bytes, where 0.5 and 256 become 0."""
    with np.errstate(invalid="ignore"):
        return bool(mask.itemsize == 1 or np.array_equal(mask.astype(np.int8) != 0, mask != 0))


def scipy_label(input: Any, structure: Any = None, output: Any = None) -> bool:
    """SciPy numbers along the output's memory."""
    is_in_order = not isinstance(output, np.ndarray) or output.flags.c_contiguous
    return _is_ordinary(input) and is_in_order


def distances(
    input: Any,
    sampling: Any = None,
    return_distances: Any = True,
    return_indices: Any = False,
    distances: Any = None,
    indices: Any = None,
) -> bool:
    """Among equally near pixels SciPy chooses others."""
    return _is_ordinary(input) and not return_indices and not input.all()


def _each(test: Callable[..., bool], *names: str) -> dict[str, Callable[..., bool]]:
    return dict.fromkeys(names, test)


_FOUR = "erosion", "dilation", "opening", "closing"

# What is missing here, such as SciPy's top-hats, is composed of functions that are not.
TESTS: dict[str, dict[str, Callable[..., bool]]] = {
    "skimage.morphology": {
        **_each(gray, *_FOUR),
        **_each(tophat, "white_tophat", "black_tophat"),
        **_each(binary, *(f"binary_{name}" for name in _FOUR)),
        **_each(isotropic, "isotropic_erosion", "isotropic_dilation"),
        **_each(h_extrema, "h_maxima", "h_minima"),
        **_each(local_extrema, "local_maxima", "local_minima"),
        **_each(by_size, "area_opening", "diameter_opening"),
        **_each(closing_by_size, "area_closing", "diameter_closing"),
        **_each(max_tree, "max_tree", "max_tree_local_maxima"),
        **_each(hull, "convex_hull_image", "convex_hull_object"),
        **_each(flood, "flood", "flood_fill"),
        "skeletonize": skeletonize,
        "thin": thin,
        "medial_axis": medial_axis,
        "remove_objects_by_distance": by_distance,
        "remove_small_objects": small_objects,
        "remove_small_holes": small_holes,
        "reconstruction": reconstruction,
    },
    "skimage.measure": {"label": label, "regionprops_table": regionprops_table},
    "skimage.feature": {"peak_local_max": peak_local_max},
    "skimage.segmentation": {
        "clear_border": clear_border,
        "expand_labels": expand_labels,
        "find_boundaries": find_boundaries,
        "watershed": watershed,
    },
    "skimage.filters": {"median": median, "gaussian": gaussian, "threshold_otsu": threshold_otsu},
    "skimage.restoration": {"rolling_ball": rolling_ball},
    "scipy.ndimage": {
        **_each(grey, *(f"grey_{name}" for name in _FOUR)),
        **_each(extreme, "minimum_filter", "maximum_filter", "median_filter"),
        **_each(extreme_along_one_axis, "minimum_filter1d", "maximum_filter1d"),
        **_each(on_a_mask, *(f"binary_{name}" for name in (*_FOUR, "propagation", "fill_holes"))),
        "binary_hit_or_miss": on_a_mask,
        "rank_filter": rank,
        "percentile_filter": percentile,
        "label": scipy_label,
        "distance_transform_edt": distances,
    },
}
