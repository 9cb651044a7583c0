"""The ways for tiny planes give what the usual ways and the other libraries do."""

import warnings
from unittest import mock

import numpy as np
import pytest
from examples import assert_same, noise
from scipy import ndimage
from skimage import feature, measure, morphology

import morphchain as mc
from morphchain.arguments import call, tiny_calls, whole_call
from morphchain.objects import region_tables

SHAPES = (20, 20), (1, 1), (1, 40), (37, 1), (2, 3), (32, 32), (16, 61), (9, 14)
PROPERTIES = "label", "bbox", "area", "centroid", "intensity_min", "intensity_mean", "intensity_max"
STRUCTURES = None, np.ones((3, 3)), morphology.disk(1)


@pytest.fixture(autouse=True)
def without_tiny_ways():
    """In place of the fixture that all other tests have."""


def planes(dtype):
    """Smooth and rough ones, of which every third is a view that cannot be written."""
    for seed in range(4 * len(SHAPES)):
        rng = np.random.default_rng(seed)
        field = ndimage.gaussian_filter(rng.normal(size=SHAPES[seed // 4]), seed % 4)
        levels = np.digitize(field, np.quantile(field, np.sort(rng.random(4)) ** 2))
        image = np.array([0, 3, 120, 2, 7])[levels].astype(dtype)
        yield image if seed % 3 else np.broadcast_to(image[::-1], image.shape)


def usual(function, *arguments, **keywords):
    with mock.patch.object(tiny_calls, "_MOST_PIXELS", 0):
        return function(*arguments, **keywords)


def tiny(function, *arguments, **keywords):
    with (
        mock.patch.object(whole_call.WholeCall, "__init__", side_effect=AssertionError),
        mock.patch.object(call.Call, "__init__", side_effect=AssertionError),
        mock.patch.object(region_tables, "measure", side_effect=AssertionError),
    ):
        return function(*arguments, **keywords)


def check(function, peer, *arguments, **keywords):
    result = tiny(function, *arguments, **keywords)
    assert_same(result, usual(function, *arguments, **keywords))
    copies = (one.copy() if isinstance(one, np.ndarray) else one for one in arguments)
    np.testing.assert_array_equal(result, peer(*copies, **keywords))


@pytest.mark.parametrize("dtype", ["?", "u1", "i8"])
def test_label(dtype):
    for image in planes(dtype):
        for connectivity in None, 1, 2:
            check(mc.label, measure.label, image, connectivity=connectivity)
        assert tiny(mc.label, image, None, True)[1] == measure.label(image).max()
        for structure in STRUCTURES:
            labels, count = tiny(mc.ndimage.label, image, structure)
            assert_same(labels, ndimage.label(image, structure)[0])
            assert count == labels.max()


@pytest.mark.parametrize("dtype", ["?", "u1", "f4"])
def test_binary_fill_holes(dtype):
    for image in planes("u1"):
        for structure in STRUCTURES:
            for library in mc, mc.ndimage:
                mask = (image * (image != 3)).astype(dtype)
                check(library.binary_fill_holes, ndimage.binary_fill_holes, mask, structure)


def test_masks():
    for image in planes("u1"):
        mask, seeds = image > 0, noise(image.shape, "u1") < 9
        check(mc.skeletonize, morphology.skeletonize, mask)
        check(mc.skeletonize, morphology.skeletonize, image > 2)
        check(mc.skeletonize, morphology.skeletonize, image)
        check(mc.ndimage.binary_propagation, ndimage.binary_propagation, seeds, None, image > 2)
        if not mask.all():
            check(mc.distance_transform_edt, ndimage.distance_transform_edt, mask)


def test_bools_whose_byte_is_not_1():
    image = next(planes("u1")).copy()
    for function in mc.label, mc.skeletonize, mc.distance_transform_edt:
        assert_same(tiny(function, image.view(bool)), function(image > 0))


@pytest.mark.parametrize("dtype", ["u1", "i4"])
def test_remove_small_objects(dtype):
    for image in planes(dtype):
        for most in 1, 20, 64:
            check(mc.remove_small_objects, morphology.remove_small_objects, image, max_size=most)


@pytest.mark.parametrize("most_pixels", [0, 1024])
def test_one_label_is_a_warning_for_the_caller(most_pixels):
    with (
        mock.patch.object(tiny_calls, "_MOST_PIXELS", most_pixels),
        pytest.warns(UserWarning, match="Only one label") as caught,
    ):
        mc.remove_small_objects(np.eye(4, dtype="i4"))
    assert [one.filename for one in caught] == [__file__]


@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"min_distance": 3},
        {"min_distance": 2, "exclude_border": False, "threshold_abs": 2.5},
        {"threshold_rel": 0.05, "exclude_border": False},
    ],
)
def test_peak_local_max(dtype, options):
    for image in planes(dtype):
        if image.min() < image.max():
            check(mc.peak_local_max, feature.peak_local_max, image, **options)


@pytest.mark.parametrize("dtype", ["u2", "i8", "f4", "f8"])
def test_regionprops_table_to_the_last_bit(dtype):
    for labels in planes("i4"):
        labels, image = labels * 1000 - 2500 * (labels == 2), noise(labels.shape, dtype)
        table = tiny(mc.regionprops_table, labels, image, PROPERTIES)
        expected = usual(mc.regionprops_table, labels, image, PROPERTIES)
        theirs = measure.regionprops_table(labels.clip(0), image.astype(float), PROPERTIES)
        assert list(table) == list(expected) == list(theirs)
        for name, column in table.items():
            assert_same(column, expected[name])
            np.testing.assert_allclose(column, theirs[name])


ONES, SLOPE = np.ones((4, 5), "i4"), np.arange(20.0).reshape(4, 5)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (mc.label, (ONES, 1)),
        (mc.label, (ONES, None, False, 3)),
        (mc.label, (SLOPE / 4,)),
        (mc.remove_small_objects, (-ONES,)),
        (mc.remove_small_objects, (ONES * 2, 20)),
        (mc.distance_transform_edt, (ONES,)),
        (mc.skeletonize, (np.ones((5, 62), bool),)),
        (mc.peak_local_max, (ONES, 1, 0)),
        (mc.peak_local_max, (np.where(SLOPE == 7, np.nan, SLOPE),)),
        (mc.regionprops_table, (ONES * 0,)),
        (mc.regionprops_table, (ONES, None, ["intensity_mean"])),
        (mc.regionprops_table, (ONES, np.where(SLOPE == 7, np.inf, SLOPE), PROPERTIES)),
        (mc.ndimage.binary_propagation, (ONES, None, ONES.T)),
        (mc.ndimage.label, (SLOPE % 3, np.eye(3))),
        (mc.ndimage.binary_fill_holes, (SLOPE % 3, np.eye(3))),
    ],
)
def test_what_is_unusual_has_the_same_result_or_error(function, arguments):
    def outcome():
        try:
            with warnings.catch_warnings(action="ignore"):
                return function(*arguments)
        except Exception as error:
            return repr(error)

    np.testing.assert_equal(outcome(), usual(outcome))
