"""One suite for the reference interpreter, the CPU engine and the CUDA kernels."""

from functools import cache

import definitions
import examples
import numpy as np
import pytest
import runners
from examples import BINARY, BINARY_MODES, DTYPES, GRAY, MODES, assert_same, noise
from hypothesis import given
from hypothesis import strategies as st
from skimage import morphology

import morphchain

gray_names, modes = st.sampled_from(GRAY), st.sampled_from(MODES)


def check(run, name, image, footprint, **keywords):
    expected = definitions.apply(name, image, footprint, **keywords)
    assert_same(run(getattr(morphchain, name), image, footprint, **keywords), expected)


@given(examples.images_and_footprints(), gray_names, modes)
def test_gray_operations_match_their_definition(run, case, name, mode):
    check(run, name, *case, mode=mode, cval=1)


@given(examples.images_and_footprints(kind=examples.sequences), gray_names, modes)
def test_sequences_get_the_border_rule_at_each_step(run, case, name, mode):
    check(run, name, *case, mode=mode, cval=1)


@given(
    examples.images_and_footprints(
        ["?", "?", "u1", "f4"], kind=lambda n: examples.footprints(n) | examples.sequences(n)
    ),
    st.sampled_from(BINARY),
    st.sampled_from(BINARY_MODES),
)
def test_binary_operations_match_their_definition(run, case, name, mode):
    check(run, name, *case, mode=mode)


def check_heights(run, name, image, heights, **keywords):
    expected = definitions.with_heights(name, image, np.asarray(heights), **keywords)
    assert_same(run(getattr(morphchain, name), image, structure=heights, **keywords), expected)


@given(
    examples.images_and_footprints(
        [dtype for dtype in DTYPES if dtype not in ("?", "f2")], kind=examples.heights
    ),
    gray_names,
    modes,
)
def test_heights(run, case, name, mode):
    check_heights(run, name, *case, mode=mode, cval=1)


@cache
def closings_by_heights(dtype, mode):
    """Brute force is slow, so all engines share it."""
    y, x = np.ogrid[-7:8, -7:8]
    dome = np.where(
        y**2 + x**2 <= 49, 3 * np.floor(np.sqrt(np.maximum(49 - y**2 - x**2, 0))), -np.inf
    )
    slanted = 40.0 - 9 * abs(y[:9] + 1) - 20 * x[:, 3:]
    image, surfaces = noise((20, 33), dtype), (dome, slanted, 100.0 - 3 * y**2 - x**2)
    return [(image, one, definitions.with_heights("closing", image, one, mode)) for one in surfaces]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["ignore", "reflect", "max"])
@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u4", "i8", "f4"])
def test_decomposed_heights_saturate_like_the_whole(run, dtype, mode):
    for image, heights, expected in closings_by_heights(dtype, mode):
        assert_same(run(morphchain.closing, image, structure=heights, mode=mode), expected)


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_operation_on_every_dtype(run, dtype):
    image = noise((21, 67), dtype, seed=3, special=True)
    for name in GRAY + BINARY:
        check(run, name, image, np.array([[1, 0, 1, 1], [0, 0, 1, 0]]))


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", ["opening", "black_tophat", "gradient"])
def test_merged_stages_keep_the_border(run, name, mode):
    """The image is large enough for both halves of an opening to share a pass."""
    image = noise((75, 80), "i2")
    for footprint in (morphology.disk(3), examples.ring(3), np.tri(5), np.ones((2, 5))):
        check(run, name, image, footprint, mode=mode, cval=7)


@pytest.mark.parametrize("mode", MODES)
def test_footprint_many_times_the_image(run, mode):
    footprint = noise((31, 44), "u1") > 250
    for shape in [(1, 1), (2, 3), (5, 1)]:
        check(run, "closing", noise(shape, "u1"), footprint, mode=mode, cval=100)


LARGE = {
    "disk 25": morphology.disk(25),
    "disk 60": morphology.disk(60),
    "diamond 20": morphology.diamond(20),
    "ring 20": examples.ring(20),
    "line": examples.line(27, 45),
    "triangle": np.tri(40),
    "far apart": noise((150, 190), "u2") > 65400,
}


@pytest.mark.parametrize("dtype", ["?", "u1", "u2", "f8"])
@pytest.mark.parametrize("shape", LARGE)
def test_large_footprints(run_large, shape, dtype):
    """A few dark pixels each stamp the whole footprint, so every wrong offset shows."""
    footprint, rng = LARGE[shape], np.random.default_rng(1)
    image = np.full((260, 523), 200 if dtype != "?" else 1, dtype)
    expected = image.copy()
    offsets = np.argwhere(footprint) - (np.array(footprint.shape) - 1) // 2
    for point in rng.integers(image.shape, size=(7, 2)):
        image[tuple(point)] = value = rng.integers(200) if dtype != "?" else 0
        reached = point - offsets
        reached = tuple(reached[((reached >= 0) & (reached < image.shape)).all(axis=1)].T)
        expected[reached] = np.minimum(expected[reached], value)
    assert_same(run_large(morphchain.erosion, image, footprint, mode="ignore"), expected)


@given(
    examples.footprints(2, longest=14),
    gray_names,
    modes,
    st.sampled_from(["u1", "i2", "f4"]),
    st.integers(0, 99),
)
def test_rows_long_enough_to_carry_blocks_in_registers(footprint, name, mode, dtype, extra):
    image = noise((19, 520 + 7 * extra), dtype, extra, special=True)
    check(runners.on_host, name, image, footprint, mode=mode, cval=1)


@pytest.mark.parametrize("dtype", ["?", "u2"])
@pytest.mark.parametrize("name", ["dilation", "white_tophat"])
def test_volumes(run_large, name, dtype):
    image = noise((20, 45, 70), dtype) if dtype != "?" else examples.blobs((20, 45, 70))
    check(run_large, name, image, morphology.ball(4))


LAYOUTS = {
    "fortran": np.asfortranarray,
    "reversed": lambda a: a[::-1, :, ::-1],
    "every other": lambda a: a[:, ::2, 1::3],
    "transposed": lambda a: a.transpose(1, 2, 0),
    "broadcast": lambda a: np.broadcast_to(a[:, :1], a.shape),
    "swapped bytes": lambda a: a.astype(a.dtype.newbyteorder()),
    "read-only": lambda a: np.frombuffer(a.tobytes(), a.dtype).reshape(a.shape),
    "misaligned": lambda a: np.frombuffer(b"." + a.tobytes(), a.dtype, offset=1).reshape(a.shape),
    "empty": lambda a: a[:, :0],
}


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["?", "u2", "f4"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout(run, layout, dtype):
    image = LAYOUTS[layout](noise((6, 11, 40), dtype, seed=1))
    check(run, "white_tophat", image, noise((2, 3, 4), "u1") > 100, mode="wrap")
    check(run, "closing", image, noise((2, 3, 4), "u1") > 100)


@given(st.data(), gray_names, modes, st.sampled_from(["?", "u1", "u2"]))
def test_axes_outside_the_footprint_are_a_batch(run, data, name, mode, dtype):
    ndim = data.draw(st.integers(2, 4))
    axes = data.draw(st.permutations(range(ndim)))[: data.draw(st.integers(1, ndim))]
    image = noise(data.draw(examples.shapes(ndim)), dtype, data.draw(examples.seeds))
    footprint = data.draw(examples.footprints(len(axes), longest=4))

    expected = np.empty_like(image)
    last = range(-len(axes), 0)
    source, target = np.moveaxis(image, axes, last), np.moveaxis(expected, axes, last)
    for plane in np.ndindex(source.shape[: -len(axes)]):
        target[plane] = definitions.apply(name, source[plane], footprint, mode)
    assert_same(run(getattr(morphchain, name), image, footprint, mode=mode, axes=axes), expected)


@pytest.mark.parametrize("name", GRAY + BINARY)
def test_out_may_be_the_image(run, name):
    image = examples.blobs((40, 50)) if name in BINARY else noise((40, 50))
    expected = definitions.apply(name, image, np.tri(4))
    assert run(getattr(morphchain, name), image, np.tri(4), out=image) is image
    assert_same(image, expected)


def test_out_of_another_dtype(run):
    image, box = noise((9, 30), "i1"), np.ones((3, 3))
    wide = run(morphchain.gradient, image, box, out=np.empty((9, 30), "i4"))
    assert_same(wide, definitions.apply("gradient", image.astype("i4"), box))
    mask = run(morphchain.binary_erosion, image > -100, box, out=np.full((9, 30), 9, "u1"))
    assert_same(mask, definitions.apply("binary_erosion", image > -100, box).astype("u1"))


@pytest.mark.parametrize(
    ("dtype", "cval", "pixel"),
    [
        ("u1", 300, 255),
        ("u1", -5, 0),
        ("i2", -7.9, -7),
        ("u8", 2**64 - 2, 2**64 - 2),
        ("f2", 1e9, np.inf),
        ("f4", np.nan, np.nan),
        ("i8", np.float32(np.inf), 2**63 - 1),
    ],
)
def test_cval_becomes_the_nearest_pixel_value(run, dtype, cval, pixel):
    result = run(morphchain.erosion, np.ones(1, dtype), [1, 0, 0], mode="constant", cval=cval)
    assert_same(result, np.array([pixel], dtype))


@given(
    examples.dimensions.filter(lambda ndim: ndim < 4).flatmap(examples.shapes),
    examples.seeds,
    st.sampled_from(examples.ISOTROPIC),
    st.sampled_from([0, 0.3, 1, 1.5, 2**0.5, 3, 5**0.5, 4.2]),
    st.lists(st.sampled_from([1, 0.3, 0.1, 0.5, 2, 3.7]), min_size=3, max_size=3),
)
def test_isotropic_operations_match_scikit_image(run, shape, seed, name, radius, spacing):
    image, spacing = examples.blobs(shape, seed), spacing[: len(shape)]
    radius *= min(spacing)
    expected = image
    halves = {"opening": ["erosion", "dilation"], "closing": ["dilation", "erosion"]}
    operation = name.removeprefix("isotropic_")
    for half in halves.get(operation, [operation]):
        # With nothing to measure a distance to, SciPy measures to a point beside the image.
        if expected.any() and not expected.all():
            expected = getattr(morphology, f"isotropic_{half}")(expected, radius, spacing=spacing)
    assert_same(run(getattr(morphchain, name), image, radius, spacing=spacing), expected)
