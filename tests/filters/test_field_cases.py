"""Kinds of fault that users report of other libraries, with the right results."""

import numpy as np
from examples import assert_same
from skimage.morphology import disk

import morphchain as mc

BOX = np.ones((3, 3))


def test_tophat_by_a_large_plain_disk(run_large):
    image = np.full((301, 301), 100, np.uint16)
    image[150, 150] = 1100
    assert_same(run_large(mc.white_tophat, image, disk(70)), image - 100)


def test_opening_by_a_large_cube(run_large):
    assert run_large(mc.opening, np.ones((80, 80, 80), bool), np.ones((40, 40, 40))).all()


def test_only_binary_dilation_mirrors(run):
    image = np.array([0, 0, 1, 0, 0])
    assert run(mc.dilation, image, np.array([0, 1, 1])).tolist() == [0, 1, 1, 0, 0]
    assert run(mc.binary_dilation, image, np.array([0, 1, 1])).tolist() == [0, 0, 1, 1, 0]


def test_even_opening_does_not_shift(run):
    image = np.pad(np.ones((2, 2), bool), 2)
    assert_same(run(mc.opening, image, np.ones((2, 2))), image)
    assert_same(run(mc.binary_opening, image, np.ones((2, 2))), image)


def test_closing_leaves_no_frame(run):
    assert run(mc.binary_closing, np.ones((5, 5), bool), BOX).all()


def test_black_tophat_in_place_and_strided(run):
    centre = np.pad([[1]], 1)
    image = 1 - centre
    assert_same(run(mc.black_tophat, image, BOX, out=image), centre)
    canvas = np.full((6, 6), 7)
    run(mc.black_tophat, 1 - centre, BOX, out=canvas[::2, ::2])
    assert_same(canvas[::2, ::2], centre)
    assert (canvas == 7).sum() == 27


def test_out_that_overlaps_the_image():
    canvas = np.arange(10)
    mc.dilation(canvas[:-1], [1, 0, 0], out=canvas[1:])
    assert canvas.tolist() == [0, 0, 0, 1, 2, 3, 4, 5, 6, 7]


def test_nan_propagates(run):
    result = run(mc.dilation, np.array([1, 2, np.nan, 2, 1]), np.ones(3))
    assert_same(result, np.array([2, np.nan, np.nan, np.nan, 2]))


def test_denormals_survive(run):
    tiny = np.finfo(np.float32).smallest_subnormal
    image = np.array([1, 1, 4, 1, 1], np.float32) * tiny
    assert (run(mc.white_tophat, image, np.ones(3)) / tiny).tolist() == [0, 0, 3, 0, 0]
    assert run(mc.binary_erosion, image, np.ones(3)).all()


def test_64_bit_integers_stay_exact(run):
    image = np.full((4, 4), 2**62 + 12345, np.int64)
    assert_same(run(mc.erosion, image, BOX), image)


def test_differences_saturate(run):
    assert run(mc.gradient, np.array([-128, 127], np.int8), np.ones(3)).tolist() == [127, 127]
    dark = np.zeros(2, np.uint8)
    assert run(mc.white_tophat, dark, np.ones(3), mode="max").tolist() == [0, 0]


def test_heights_saturate(run):
    image = np.array([0, 5, 255], np.uint8)
    assert run(mc.erosion, image, structure=[1, 1, 1]).tolist() == [0, 0, 4]
    assert run(mc.dilation, image, structure=[1, 1, 1]).tolist() == [6, 255, 255]


def test_rolling_ball_keeps_channels_apart(run):
    image = np.tile(np.array([10, 100, 200], np.uint8), (12, 12, 1))
    assert_same(run(mc.rolling_ball, image, radius=5, channel_axis=-1), image)


def test_time_and_channels_never_mix(run):
    movie = np.zeros((2, 3, 7, 7, 3), np.uint8)
    movie[0, 1, 3, 3, 0] = 255
    result = run(mc.dilation, movie, np.ones((3, 3, 3)), axes=(1, 2, 3))
    assert np.count_nonzero(result[0, ..., 0]) == np.count_nonzero(result) == 27
    assert_same(run(mc.dilation, movie[0], np.ones((3, 3, 3)), channel_axis=-1), result[0])


def test_uniform_masks_have_no_false_corner(run):
    assert run(mc.isotropic_erosion, np.ones((5, 5), bool), 2).all()
    assert not run(mc.isotropic_dilation, np.zeros((5, 5), bool), 2).any()


def test_isotropic_radius_beyond_the_image(run):
    assert run(mc.isotropic_dilation, np.pad([[True]], (0, 6)), np.inf).all()
