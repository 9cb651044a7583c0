"""What a call on a GPU array asks of the host: its uploads, waits and downloads."""

from functools import partial

import numpy as np
import pytest
from emulator import stand_in
from examples import assert_same, noise
from runners import on_device
from skimage.data import binary_blobs
from skimage.morphology import disk

import morphchain as mc
from morphchain.compiling import gpu_tables
from morphchain.engines import changes, iteration
from morphchain.engines.cuda import engine

pytestmark = pytest.mark.emulated

IMAGE = noise((90, 130))
MASK = np.median(IMAGE) < IMAGE
FILTERS = {
    "erosion": partial(mc.erosion, footprint=disk(3)),
    "several passes": partial(mc.white_tophat, footprint=disk(25), mode="wrap"),
    "a small median": partial(mc.median, footprint=disk(1)),
    "a large median": partial(mc.median, footprint=disk(10)),
    "gaussian": partial(mc.gaussian, sigma=2),
}


@pytest.mark.parametrize("shape", [(700,), (90, 130), (5, 18, 130)])
def test_label_waits_only_for_its_count(machine, shape):
    mask = np.resize(MASK, shape)
    expected, count = mc.label(mask, return_num=True, device="cpu")
    on_gpu = stand_in.asarray(mask)
    mc.label(on_gpu)
    machine.waits = machine.bus_bytes = 0
    labels = mc.label(on_gpu)
    assert (machine.waits, machine.bus_bytes) == (0, 0)
    assert mc.label(on_gpu, return_num=True)[1] == count
    assert (machine.waits, machine.bus_bytes) == (1, 8)
    assert_same(labels.get(), expected)


@pytest.mark.parametrize("shape", [(300, 1, 1), (4, 16, 16), (2, 3, 17, 31)])
def test_each_plane_of_a_batch_has_its_count(machine, shape):
    mask = np.resize(MASK, shape)
    mask.flat[-1] = True
    count = partial(mc.label, return_num=True, connectivity=1, axes=(-2, -1))
    assert_same(count(stand_in.asarray(mask))[1], count(mask, device="cpu")[1])


@pytest.mark.parametrize("name", FILTERS)
def test_a_warm_filter_uploads_nothing_and_does_not_wait(machine, name):
    first = stand_in.asarray(IMAGE)
    second = stand_in.asarray(IMAGE[::-1].copy())
    _kept_so_that_the_next_lies_elsewhere = FILTERS[name](first)
    machine.waits = machine.bus_bytes = 0
    result = FILTERS[name](second)
    assert (machine.waits, machine.bus_bytes) == (0, 0)
    assert_same(result.get(), FILTERS[name](IMAGE[::-1], device="cpu"))


def test_a_graph_keeps_the_table_that_it_has_captured(machine):
    image = stand_in.asarray(np.zeros_like(IMAGE))
    out = stand_in.empty_like(image)
    with stand_in.Stream(non_blocking=True) as stream:
        mc.erosion(image, disk(3), out=out)
        stream.synchronize()
        stream.begin_capture()
        mc.erosion(image, disk(3), out=out)
        graph = stream.end_capture()
    gpu_tables.free_tables()
    image.set(IMAGE)
    graph.launch()
    assert_same(out.get(), mc.erosion(IMAGE, disk(3), device="cpu"))


def test_each_stream_and_gpu_has_its_own_table(machine):
    table = np.arange(5)
    first = gpu_tables.resident(table)
    with stand_in.Stream(non_blocking=True):
        assert gpu_tables.resident(table) is not first
    with stand_in.Device(1):
        assert gpu_tables.resident(table).device.id == 1
    assert gpu_tables.resident(table.view(float)) is not first
    assert gpu_tables.resident(table.copy()) is first


def test_addresses_that_do_not_fit_the_argument_stay_in_the_table():
    views = np.zeros((23, 2), engine.VIEW)
    views["address"] = np.arange(1, 24)[:, None]
    addresses = engine._take_addresses(views.reshape(-1).view(np.int64), 2)
    assert addresses.view(np.int64).tolist() == list(range(1, 21))
    assert views["address"][:, 0].tolist() == [0] * 20 + [21, 22, 23]


def test_thin_seldom_waits_and_needs_no_kernel_of_cupys(machine):
    blobs = binary_blobs(1024, rng=0)
    on_gpu = stand_in.asarray(blobs)
    mc.erosion(on_gpu)
    machine.waits = 0
    thinned = mc.thin(on_gpu)
    assert machine.waits <= 6
    assert machine.own_launches == 0
    assert_same(thinned.get(), mc.thin(blobs, device="cpu"))


@pytest.mark.parametrize("limit", [None, 1, 5, 37])
@pytest.mark.parametrize("mode", ["constant", "wrap"])
def test_changes_are_followed_as_far_as_they_get_between_looks(machine, monkeypatch, limit, mode):
    monkeypatch.setattr(iteration, "_SMALLEST_TILE_PIXELS", 16)
    seed = np.zeros((200, 70), bool)
    seed[150, 3] = True
    # It both sets and clears pixels, so that a pass which is skipped cannot be made up for.
    moving_up = mc.operators.from_table(np.array([[0], [0], [1]]), [False, True])
    moved = partial(moving_up.until_stable, max_num_iter=limit or 170, mode=mode)
    assert_same(on_device(moved, seed), moved(seed, device="cpu"))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("shape", [(60,), (3, 4, 5), (2, 1, 3, 2, 5)])
def test_a_denormal_is_a_change_and_the_sign_of_0_or_nan_is_none(machine, dtype, shape):
    before = np.zeros(shape, dtype)
    before.flat[7] = np.nan
    after = -before
    after.flat[58] = np.finfo(dtype).smallest_subnormal
    expected = [[index] for index in np.unravel_index(58, shape)]
    for place in np.asarray, stand_in.asarray:
        flags = changes.along_axes(place(before), place(after), range(len(shape)))
        assert [np.flatnonzero(along).tolist() for along in flags] == expected
