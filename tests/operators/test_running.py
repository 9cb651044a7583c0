"""Window operators on every engine, by every path."""

from functools import reduce
from operator import or_
from unittest import mock

import definitions
import examples
import formulas
import numpy as np
import pytest
from emulator import stand_in
from examples import assert_same, blobs, noise
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.morphology import ball, disk

import morphchain as mc
from morphchain import operators as ops
from morphchain.engines import iteration
from morphchain.engines.cpu import assembly
from morphchain.engines.cpu import engine as cpu_engine
from morphchain.engines.cuda import assembly as cuda_assembly
from morphchain.engines.cuda import layout, passes, selecting

BOX = np.ones((3, 3), bool)
modes = st.sampled_from([mode for mode in examples.MODES if mode != "ignore"])
dimensions = st.sampled_from([2, 2, 3])


def directly(twin, image, mode):
    low, high = definitions.limits(image.dtype)
    return twin.direct(image, mode, {"constant": 0, "min": low, "max": high}.get(mode))


def coin_flips(shape, seed=0):
    return np.random.default_rng(seed).random(shape) < 0.5


@given(st.data(), dimensions, modes)
def test_random_formulas(run, data, ndim, mode):
    twin = data.draw(formulas.twins(ndim))
    image = coin_flips(data.draw(examples.shapes(ndim)), data.draw(examples.seeds))
    assert_same(run(twin.operator, image, mode=mode), directly(twin, image, mode))


@given(st.data(), dimensions, modes, st.sampled_from(["u1", "i2", "u8", "f4"]))
def test_increasing_formulas_are_stack_filters(run, data, ndim, mode, dtype):
    twin = data.draw(formulas.twins(ndim, increasing=True))
    image = noise(data.draw(examples.shapes(ndim)), dtype, data.draw(examples.seeds))
    assert_same(run(twin.operator, image, mode=mode), directly(twin, image, mode))


@pytest.fixture(params=["select", "walk"])
def forced(request):
    """Both engines take this way, whatever it costs."""
    price = 0 if request.param == "walk" else 10**12
    caches = (
        cpu_engine._prepare,
        selecting.method,
        passes.parts,
        layout.choose,
        cuda_assembly.tables,
    )
    with (
        mock.patch.object(assembly, "_SELECTS_A_WALKED_TEST", price),
        mock.patch.object(selecting, "_SELECTS_A_WALKED_TEST", price),
    ):
        for cache in caches:
            cache.cache_clear()
        yield request.param
    for cache in caches:
        cache.cache_clear()


@pytest.mark.slow
def test_all_512_inputs_of_random_operators(run, forced):
    cells = (np.arange(512)[:, None] >> np.arange(9) & 1).reshape(512, 3, 3).astype(bool)
    for seed in range(5):
        table = coin_flips(512, seed)
        by_rows = run(ops.from_table(BOX, table, order="C"), np.hstack(cells))
        assert_same(by_rows[1, 1::3], table)
        as_matlab = run(ops.from_table(BOX, table), cells.swapaxes(1, 2), axes=(1, 2))
        assert_same(as_matlab[:, 1, 1], table)


@pytest.mark.parametrize("footprint", [np.ones((7, 7)), np.ones((2, 4)), ball(2)])
def test_binary_medians(run, forced, footprint):
    image = coin_flips((90, 131) if footprint.ndim == 2 else (7, 20, 70))
    expected = ndimage.median_filter(image, footprint=footprint, mode="nearest")
    assert_same(run(mc.binary_median, image, footprint), expected)


@pytest.mark.slow
def test_a_large_diagram_is_walked(run_large):
    twin_table, window = coin_flips(1 << 19), np.arange(25).reshape(5, 5) < 19
    operator, image = ops.from_table(window, twin_table, order="C"), coin_flips((40, 70))
    cells = formulas.neighbours(window, image, "wrap", None)
    expected = twin_table[sum(cell.astype(int) << i for i, cell in enumerate(cells))]
    assert_same(run_large(operator, image, mode="wrap"), expected)
    nodes = operator.bdd().nodes
    assert selecting.method(nodes, np.dtype(bool)).walks
    assert assembly.mean_path(nodes) * assembly._SELECTS_A_WALKED_TEST < len(nodes)


@pytest.mark.parametrize("dtype", examples.DTYPES)
def test_gray_medians(run_large, dtype):
    image, twin = noise((30, 45), dtype, special=True), formulas.ranked(disk(4) > 0, 25)
    assert_same(run_large(twin.operator, image, mode="reflect"), directly(twin, image, "reflect"))


def test_increasing_only_as_a_whole(run):
    image, complement = noise((20, 30), "u1"), ~ops.identity
    operator = complement >> ops.dilate(disk(3)) >> complement
    assert_same(run(operator, image, mode="reflect"), mc.erosion(image, disk(3)))


@pytest.mark.parametrize(
    "operator", [~ops.identity, ops.hit_or_miss("01"), ops.dilate(BOX) ^ ops.erode(disk(30))]
)
def test_other_operators_refuse_gray_images(operator):
    with pytest.raises(ValueError, match=r"not increasing.*image > 0"):
        operator(noise((5, 5), "u1"))


@pytest.mark.slow
def test_parallel_parts_that_are_too_much_for_one_diagram(run):
    masks = [coin_flips((7, 7), seed) for seed in range(4)]
    twin = reduce(formulas.JOINS["^"], [formulas.ranked(mask, 12) for mask in masks])
    image = coin_flips((30, 70))
    assert len(mc.explain(twin.operator).stages) == 5
    assert_same(run(twin.operator, image), directly(twin, image, "constant"))


def test_axes_in_any_order(run):
    twin, image = formulas.matching(np.tri(3, 4, dtype=bool), 1), coin_flips((20, 3, 33))
    both = twin.operator | ops.erode(np.tri(7))
    expected = np.stack([both(plane.T).T for plane in image.swapaxes(0, 1)], axis=1)
    assert_same(run(both, image, axes=(2, 0)), expected)


@given(st.data(), dimensions, modes, st.integers(0, 9), st.sampled_from(["&", "|", ">>"]))
def test_iterated_formulas(run, data, ndim, mode, limit, join):
    """Small blobs settle at different times, so that regions fall asleep and wake again."""
    same = formulas.Twin(ops.identity, lambda image, *_: image)
    twin = formulas.JOINS[join](same, data.draw(formulas.twins(ndim, longest=3, leaves=3)))
    shape = (45, 200) if ndim == 2 else (12, 14, 70)
    image = np.zeros(shape, bool)
    rng = np.random.default_rng(data.draw(examples.seeds))
    for _ in range(3):
        image |= np.roll(
            np.pad(coin_flips((6,) * ndim) | (rng.random() < 0.5), [(0, n - 6) for n in shape]),
            rng.integers(shape),
            range(ndim),
        )
    expected = image
    for _ in range(limit):
        expected = directly(twin, expected, mode)
    assert_same(run(twin.operator.until_stable, image, limit, mode=mode), expected)


def test_a_change_that_travels_round_the_image(run):
    image = np.zeros((40, 150), bool)
    image[30, 140] = True
    step = ops.hit_or_miss("1xx/xxx/xxx")
    expected = np.roll(image, (75, 75), (0, 1))
    assert_same(run(step.until_stable, image, 75, mode="wrap"), expected)


def test_gray_iteration_with_nan_and_signed_zeros(run):
    image = np.array([[0.0, -0.0, 0.0, 3, 4], [5, 1e-45, np.nan, 2, 9], [9, 8, 7, 6, 7]], "f4")
    result = run(ops.erode([1, 1, 1]).until_stable, image, mode="reflect", axes=1)
    assert_same(result, np.repeat(np.array([[0], [np.nan], [6]], "f4"), 5, axis=1))


def test_an_endless_cycle_is_reported(run_large):
    image = np.eye(3, dtype=bool)
    with pytest.raises(ValueError, match="every 3 passes"):
        run_large(ops.hit_or_miss("1xx").until_stable, image, mode="wrap")


def test_settled_regions_are_skipped(monkeypatch):
    image = np.zeros((2048, 2048), bool)
    image[100:160, 100:160] = True
    pixels, run_in_tiles = [], iteration.run_in_tiles

    def counting(engine, program, source, target, dtype, region=None):
        if region:
            assert isinstance(source, iteration.Packed)
            assert isinstance(target, iteration.Packed)
            pixels.append(np.prod([len(span) for span in region]))
        run_in_tiles(engine, program, source, target, dtype, region)

    monkeypatch.setattr(iteration, "run_in_tiles", counting)
    assert mc.thin(image, device="cpu").sum() == 1
    assert len(pixels) > 3
    assert max(pixels[1:]) <= image.size / 16


@pytest.mark.emulated
def test_iteration_stays_on_the_device_and_compiles_nothing(machine, monkeypatch):
    image = stand_in.asarray(blobs((100, 128)))
    mc.binary_erosion(image)
    compilations, downloaded, get = machine.compilations, [], stand_in.ndarray.get
    monkeypatch.setattr(stand_in.ndarray, "get", lambda a: downloaded.append(a.size) or get(a))
    mc.thin(image)
    assert machine.compilations == compilations
    assert max(downloaded) <= 100


@pytest.mark.emulated
def test_a_window_too_wide_for_shared_memory(machine):
    far = ops.median(noise((300, 300), "u2") > 65500)
    with pytest.raises(RuntimeError, match="too wide"):
        far(noise((9, 9), "u4"), device="cuda")


def test_large_patterns_go_to_the_planner(run):
    operator = ops.hit_or_miss(np.pad(disk(3), 14), examples.ring(17))
    assert [stage.method == "diagram" for stage in mc.explain(operator).stages] == [0, 0, 1]
    image = np.pad(disk(5), 20) > 0
    assert_same(run(operator, image), ndimage.binary_hit_or_miss(image, disk(3), examples.ring(17)))


def test_stages_fold_only_where_that_is_cheaper_and_safe():
    def stages(operator):
        return len(mc.explain(operator).stages)

    pair = ops.erode([[1, 1]])
    assert stages(pair >> pair >> ~ops.identity) == 1
    assert stages(ops.dilate([[1, 1]]) >> pair) == 2  # the dilation spills over the border
    assert stages(ops.median(BOX) >> ops.median(BOX)) == 2
    assert stages(reduce(or_, map(ops.hit_or_miss, ops.rotations("000/010/xxx", 45)))) == 1
