"""Dask arrays stay lazy, and give what the whole image gives however they are cut."""

import dask
import dask.array as da
import numpy as np
import pytest
from example_steps import example_steps
from examples import BINARY_MODES, GRAY, MODES, assert_same, blobs, noise, seeds
from hypothesis import given
from hypothesis import strategies as st
from skimage.morphology import ball, disk

import morphchain as mc
from morphchain.catalogue import OPERATIONS


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def refuse_to_compute(*_, **__):
    raise AssertionError("something was computed")


def check(function, image, chunks, *arguments, **keywords):
    chunked = da.from_array(image, chunks)
    with dask.config.set(scheduler=refuse_to_compute):
        result = function(chunked, *arguments, **keywords)
    expected = function(image, *arguments, **keywords)
    assert (result.chunks, result.dtype) == (chunked.chunks, expected.dtype)
    assert_same(result.compute(), expected)


def uneven(shape, rng):
    cuts = (np.sort(rng.integers(0, size + 1, rng.integers(4))) for size in shape)
    return tuple(tuple(np.diff([0, *at, n]).tolist()) for at, n in zip(cuts, shape, strict=True))


@given(st.sampled_from(GRAY), st.sampled_from(MODES), seeds)
def test_any_footprint_mode_and_chunks(name, mode, seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 45, 2)
    mask = rng.random(rng.integers(1, 8, 2)) < 0.3
    mask.flat[rng.integers(mask.size)] = True
    footprint = [(mask, 2), (mask.T, 1)] if seed % 3 == 0 else mask
    image = noise(shape, "u1", seed)
    check(getattr(mc, name), image, uneven(shape, rng), footprint, mode=mode, cval=90)


def test_the_overlap_of_an_opening_is_twice_the_reach():
    image = da.from_array(np.array([0, 0, 0, 5, 5, 5, 5, 0, 0, 0]), ((4, 6),))
    assert not mc.opening(image, np.ones(5)).compute().any()


@pytest.mark.parametrize("mode", ["reflect", "wrap"])
def test_chunks_thinner_than_the_reach(mode):
    check(mc.opening, noise((3, 20, 60)), (1, 20, 3), ball(5), mode=mode)


def image_for(operation):
    shape = (2, 70, 75)
    if "gray" in operation.kinds:
        return noise(shape, "u1") // 4 + blobs(shape) * np.uint8(100)
    return (
        noise(shape, "u1") * (noise(shape, "u1", 1) < 4)
        if "labels" in operation.kinds
        else blobs(shape)
    )


@pytest.mark.slow
@pytest.mark.parametrize("operation", OPERATIONS.values(), ids=lambda operation: operation.name)
def test_every_operation_of_the_catalogue(operation):
    steps = example_steps(operation, radius=2, pattern="x1x/011/x0x")
    check(mc.Pipeline(steps), image_for(operation), (1, 31, 26), "CYX")


@pytest.mark.parametrize(
    "steps",
    [
        ["erosion:radius=2,mode=wrap", "threshold:value=60", "dilation:radius=3,mode=constant"],
        ["dilation:radius=0,mode=wrap", "gradient:radius=2", "opening:radius=1,mode=wrap"],
        ["white_tophat:radius=6", "threshold", "thin:max_num_iter=2", "skeletonize"],
        [],
    ],
)
def test_pipelines(steps):
    check(mc.Pipeline.parse(steps), image_for(OPERATIONS["erosion"]), (2, 24, 30), "TYX")


@pytest.mark.parametrize("dtype", ["u2", "i1", "i4", "f4", "?"])
def test_otsu_sees_the_whole_plane(dtype):
    image = noise((30, 40, 3), dtype, special=True)
    image[:10] = image[..., 2] = 1
    check(mc.threshold, image, (10, 25, 2), channel_axis=-1)


def test_other_functions():
    mask = blobs((9, 40, 50))
    for mode in BINARY_MODES:
        check(mc.binary_closing, mask[0], 13, np.ones((2, 4)), mode=mode)
    check(mc.skeletonize, mask, (4, 20, 20))
    check(mc.operators.median(np.ones((3, 3))), mask, (4, 20, 7), axes=(2, 0))
    check(mc.laplacian, noise((20, 30), "u8"), 8, disk(1))
    check(mc.erosion, np.empty((0, 30)), 8)


@pytest.mark.parametrize("nested", [False, True])
def test_granulometry(nested):
    image = noise((2, 40, 50), "u1")
    lazily, whole = (
        mc.granulometry(pixels, 3, channel_axis=0, nested=nested)
        for pixels in (da.from_array(image, (1, 15, 30)), image)
    )
    assert_same(lazily.volume, whole.volume)


def test_what_cannot_be_lazy_is_refused_at_once():
    image = da.ones((9, 9), chunks=4)
    with pytest.raises(TypeError, match="out cannot be used with a Dask image"):
        mc.erosion(image, out=np.empty((9, 9)))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        mc.erosion(image[image[:, 0] > 0])
    with pytest.raises(ValueError, match="mode must be"):
        mc.erosion(image, mode="round")
