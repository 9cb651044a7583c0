import numpy as np
import object_definitions as defined
import pytest
from examples import assert_same, terraces
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import ndimage

from morphchain import distance_transform_edt

STEPS = st.lists(st.sampled_from([1.0, 0.5, 2.0, 0.3, 1.7]), min_size=3, max_size=3)


@given(terraces(["?", "u2", "f4"], levels=9), st.none() | STEPS)
def test_distances(run_whole, case, steps):
    image, _ = case
    assume(not image.all())
    steps = steps and steps[: image.ndim]
    distances = run_whole(distance_transform_edt, image, steps)
    assert_same(distances, defined.nearest_zeros(image != 0, steps or 1.0)[0])
    # SciPy may take a pixel that is as near, but whose distance rounds up.
    exact = not steps or {*steps} <= {0.5, 1, 2}
    expected = ndimage.distance_transform_edt(image, steps)
    np.testing.assert_allclose(distances, expected, rtol=0 if exact else 1e-15)


@given(terraces(["?"], levels=9), st.sampled_from([(1, 1, 1), (2, 0.5, 1)]))
def test_indices_are_the_first_in_reading_order(run_whole, case, steps):
    mask, _ = case
    assume(not mask.all())
    indices = run_whole(distance_transform_edt, mask, steps[: mask.ndim], False, True)
    assert_same(indices, defined.nearest_zeros(mask, steps[: mask.ndim])[1].astype(np.int32))


@pytest.mark.parametrize("shape", [(150, 400), (4, 200, 90), (70_000, 2), (5000, 3), (3, 3, 4, 80)])
def test_far_from_the_background(shape):
    mask = np.ones(shape, bool)
    mask.flat[[1, mask.size // 50]] = False
    assert_same(distance_transform_edt(mask), ndimage.distance_transform_edt(mask))


@pytest.mark.parametrize("shape", [(1100,), (70, 1100), (3, 1025, 5), (65, 3, 64), (33, 97)])
@pytest.mark.parametrize("sites", [1, 3, 40])
@pytest.mark.parametrize("steps", [(1, 1, 1), (0.3, 0.1, 0.3), (1e-4, 1e5, 1.7)])
def test_long_lines_with_few_sites(run_whole, shape, sites, steps):
    mask = np.ones(shape, bool)
    mask.flat[np.random.default_rng(sites).choice(mask.size, sites)] = False
    steps = steps[: mask.ndim]
    distances = run_whole(distance_transform_edt, mask, steps)
    assert_same(distances, defined.nearest_zeros(mask, steps)[0])


@pytest.mark.parametrize("step", [1, 0.1, 0.7])
def test_a_disk_whose_centre_has_many_nearest_sites(run_whole, step):
    y, x = np.ogrid[-64:66, -80:70]
    mask = y**2 + x**2 != 65**2  # That square is a sum of two others in four ways.
    distances = run_whole(distance_transform_edt, mask, step)
    assert_same(distances, defined.nearest_zeros(mask, step)[0])


@pytest.mark.parametrize(
    "shape", [(1, 101), (1, 102), (72, 72), (73, 73), (59, 59, 59), (60, 60, 60)]
)
def test_just_within_and_beyond_what_16_bits_take(shape):
    mask = np.ones(shape, bool)
    mask.flat[-1] = False
    assert_same(distance_transform_edt(mask), ndimage.distance_transform_edt(mask))


def test_with_no_background_it_is_infinite(run_whole):
    assert np.isposinf(run_whole(distance_transform_edt, np.ones((2, 2)))).all()
    assert (run_whole(distance_transform_edt, np.ones((2, 2)), None, False, True) == -1).all()


@pytest.mark.parametrize("gives_distances", [False, True])
@pytest.mark.parametrize("gives_indices", [False, True])
def test_what_is_written_is_not_returned(gives_distances, gives_indices):
    def called(function):
        distances = np.zeros((1, 3)) if gives_distances else None
        indices = np.zeros((2, 1, 3), np.int32) if gives_indices else None
        return function([[0, 1, 1]], None, True, True, distances, indices), distances, indices

    np.testing.assert_equal(called(distance_transform_edt), called(ndimage.distance_transform_edt))
