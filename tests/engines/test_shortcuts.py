"""A call that is repeated on a tiny image gives what a first call would."""

import inspect
from unittest import mock

import numpy as np
import pytest
from examples import assert_same, noise
from scipy import ndimage as scipys

import morphchain as mc
from morphchain import ndimage
from morphchain.arguments import call
from morphchain.engines import shortcuts

SECOND = {"radius": 2, "size": 3, "rank": 1, "percentile": 30}


def _shortened():
    for library in mc, ndimage:
        for name in library.__all__:
            inner = function = getattr(library, name)
            while inner and getattr(inner, "__code__", None) is not _SHORTENED:
                inner = getattr(inner, "__wrapped__", None)
            if inner:
                yield pytest.param(function, id=f"{library.__name__}.{name}")


_SHORTENED = shortcuts.with_shortcuts(print).__code__


def unshortened(function, *arguments, **keywords):
    with mock.patch.object(shortcuts, "_MOST_PIXELS", 0):
        return function(*arguments, **keywords)


@pytest.mark.parametrize("function", list(_shortened()))
@pytest.mark.parametrize("dtype", ["?", "u1", "i4", "f4"])
def test_whatever_the_first_image_held(function, dtype):
    given = {k: v for k, v in SECOND.items() if k in inspect.signature(function).parameters}
    dtype = "u2" if dtype == "?" and "morphological" in function.__name__ else dtype
    rng = np.random.default_rng(0)
    for share in 0, 1, 0.5, 0.8:
        image = ((rng.random((9, 11)) < share) * rng.integers(1, 9, (9, 11))).astype(dtype)
        assert_same(function(image, **given), unshortened(function, image, **given))


def test_the_second_call_reads_no_argument():
    image = noise((7, 5))
    first = ndimage.grey_opening(image, 3)
    with mock.patch.object(call.Call, "__init__", side_effect=AssertionError):
        second = ndimage.grey_opening(image, 3)
    assert_same(first, second)
    assert not np.shares_memory(first, second)


def test_crops_take_the_shortcut_and_keep_the_order_of_their_axes():
    image = noise((30, 30))
    for crop in image[2:9, 3:8], image[9:2:-1, :10:2], np.broadcast_to(image[:7, :5], (7, 5)):
        first = ndimage.grey_opening(crop, 3)
        with mock.patch.object(call.Call, "__init__", side_effect=AssertionError):
            assert_same(ndimage.grey_opening(crop, 3), first)
        assert_same(first, scipys.grey_opening(crop, 3))
    assert mc.erosion(image.T[2:9, 3:8]).flags.f_contiguous


def test_a_crop_that_is_its_own_out():
    image = noise((30, 30))
    for _ in range(2):
        expected = mc.erosion(crop := image[2:9, 3:8])
        assert mc.erosion(crop, None, crop) is crop
        assert_same(image[2:9, 3:8], expected)


def test_a_footprint_that_is_changed_in_place():
    image, footprint = noise((8, 8)), np.ones((3, 3), bool)
    mc.erosion(image, footprint)
    footprint[0] = False
    assert_same(mc.erosion(image, footprint), scipys.grey_erosion(image, footprint=footprint))


def test_an_out_is_written_every_time():
    image = noise((8, 8))
    for _ in range(3):
        out = np.zeros_like(image)
        assert mc.dilation(image, None, out) is out
        assert_same(out, mc.dilation(image))


def test_iterations_that_ended_early_the_first_time():
    structure, seed = np.tri(5, dtype=bool), np.zeros((12, 12), bool)
    ndimage.binary_dilation(seed, structure, 30)
    seed[0, 11] = True
    expected = scipys.binary_dilation(seed, structure, 30, brute_force=True)
    assert_same(ndimage.binary_dilation(seed, structure, 30), expected)


@pytest.mark.parametrize("function", [ndimage.minimum_filter, ndimage.morphological_laplace])
def test_every_call_warns_and_blames_its_caller(function):
    for _ in range(2):
        with pytest.warns(UserWarning, match="ignoring size") as caught:
            function(noise((6, 6)), 3, np.ones((3, 3)))
        assert [one.filename for one in caught] == [__file__]


def test_an_equal_value_of_another_type_is_still_refused():
    mc.erosion(noise((6, 6)), workers=1)
    with pytest.raises(TypeError, match="workers"):
        mc.erosion(noise((6, 6)), workers=True)
