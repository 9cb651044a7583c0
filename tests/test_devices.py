"""Where work runs and results live, and what happens when a GPU fails."""

import sys

import numpy as np
import pytest
from emulator import forget_gpus, stand_in
from examples import assert_same, noise
from skimage.morphology import disk

import morphchain as mc
from morphchain.engines import dispatch
from morphchain.engines.cuda import engine
from morphchain.engines.cuda.transfers import Lane

pytestmark = pytest.mark.emulated

IMAGE = noise((90, 130))


@pytest.fixture(scope="module")
def expected():
    return mc.white_tophat(IMAGE, disk(6), device="cpu")


@pytest.fixture
def gpu_always_pays(monkeypatch):
    monkeypatch.setattr(dispatch, "_gpu_pays", lambda *_: True)


def streams(machine):
    return [gpu for kernel, gpu, _ in machine.launches if kernel == "stream"]


@pytest.mark.parametrize(
    ("device", "runs_on"), [("auto", {1}), ("cuda", {1}), ("cuda:0", {0}), ("cpu", set())]
)
def test_result_lives_with_a_device_array(machine, expected, device, runs_on):
    with stand_in.Device(1):
        image = stand_in.asarray(IMAGE)
    result = mc.white_tophat(image, disk(6), device=device)
    assert set(streams(machine)) == runs_on
    assert machine.current == 0
    with stand_in.Device(1):
        assert_same(result.get(), expected)


@pytest.mark.parametrize(("device", "runs_on"), [("auto", []), ("cuda", [0]), ("cuda:1", [1])])
def test_result_lives_with_a_host_array(machine, expected, device, runs_on):
    assert_same(mc.white_tophat(IMAGE, disk(6), device=device), expected)
    assert set(streams(machine)) == set(runs_on)


def test_auto_uses_the_gpu_only_where_the_work_outweighs_the_transfer(machine):
    image = noise((700, 700), "f8")
    mc.erosion(image, workers=1)
    assert not machine.launches
    mc.erosion(image, disk(40), workers=1)
    assert dispatch.last_device() == "cuda:0"


def test_device_calls_neither_wait_nor_compile_again(machine):
    image = stand_in.asarray(IMAGE)
    mc.erosion(image, disk(1))
    before = machine.waits, machine.compilations
    mc.white_tophat(image, disk(30))
    mc.gradient(image, disk(5, decomposition="sequence"), mode="wrap")
    assert (machine.waits, machine.compilations) == before


@pytest.mark.parametrize(
    ("function", "radius", "launches"),
    [(mc.erosion, 25, 1), (mc.white_tophat, 10, 1), (mc.white_tophat, 25, 2), (mc.erosion, 50, 3)],
)
def test_steps_are_fused_into_few_launches(machine, function, radius, launches):
    function(stand_in.asarray(noise((2, 640, 640))), disk(radius), axes=(1, 2))
    assert len(streams(machine)) <= launches


def test_views_on_the_device_keep_their_strides(machine):
    view = (slice(1, None, 2), slice(None, 2, -1))
    canvas = stand_in.asarray(np.zeros_like(IMAGE))
    mc.erosion(stand_in.asarray(IMAGE)[view], stand_in.asarray(np.tri(4)), out=canvas[view])
    expected = np.zeros_like(IMAGE)
    mc.erosion(IMAGE[view], np.tri(4), out=expected[view])
    assert_same(canvas.get(), expected)


class Tensor:
    """Another library's array on a GPU."""

    def __init__(self, array):
        self.array = array

    def __dlpack_device__(self):
        return 2, 0

    def __dlpack__(self):
        return self.array


from_dlpack = Tensor


def test_another_librarys_array_comes_back_as_its_own_kind(machine, expected):
    assert_same(mc.white_tophat(Tensor(stand_in.asarray(IMAGE)), disk(6)).array.get(), expected)


def test_out_must_live_with_the_image(machine):
    with pytest.raises(ValueError, match="out lives on cpu, but the image on cuda:0"):
        mc.erosion(stand_in.asarray(IMAGE), out=np.empty_like(IMAGE))


def test_a_broken_compiler(machine, expected, gpu_always_pays):
    machine.compiler_works = False
    with pytest.warns(RuntimeWarning, match="using the CPU.*libnvrtc"):
        assert_same(mc.white_tophat(IMAGE, disk(6)), expected)
    assert_same(mc.white_tophat(IMAGE, disk(6)), expected)  # a second warning would be an error
    with pytest.raises(RuntimeError, match=r'pip install "cupy-cuda12x\[ctk\]"'):
        mc.erosion(IMAGE, device="cuda")


def test_a_failed_launch(machine, expected, gpu_always_pays):
    mc.erosion(IMAGE, device="cuda")
    machine.launching_works = False
    with pytest.warns(RuntimeWarning, match="using the CPU.*LAUNCH_FAILED"):
        assert_same(mc.white_tophat(IMAGE, disk(6)), expected)


def test_no_gpu(machine, expected, gpu_always_pays):
    machine.gpus = 0
    assert_same(mc.white_tophat(IMAGE, disk(6)), expected)
    with pytest.raises(RuntimeError, match="found none"):
        mc.erosion(IMAGE, device="cuda")


def test_no_such_gpu(machine):
    with pytest.raises(RuntimeError, match='"cuda:2" does not exist'):
        mc.erosion(IMAGE, device="cuda:2")


def test_no_cupy(machine, expected, gpu_always_pays):
    sys.modules["cupy"] = None
    forget_gpus()
    assert_same(mc.white_tophat(IMAGE, disk(6)), expected)
    with pytest.raises(RuntimeError, match=r"not installed.*pip install"):
        mc.erosion(IMAGE, device="cuda")


def test_a_failed_allocation_shrinks_the_boxes(machine):
    image = noise((300, 400))
    expected = mc.white_tophat(image, disk(6), device="cpu")
    machine.memory_limit = image.nbytes // 2
    for _ in range(2):
        assert_same(mc.white_tophat(image, disk(6), device="cuda"), expected)
    assert machine.failed_allocations


def test_a_full_gpu(machine, expected, gpu_always_pays):
    machine.memory_limit = 64
    with pytest.raises(MemoryError):
        mc.erosion(IMAGE, device="cuda")
    with pytest.warns(RuntimeWarning, match="using the CPU.*memory"):
        assert_same(mc.white_tophat(IMAGE, disk(6)), expected)


STACK = noise((24, 70, 90))


@pytest.fixture
def small_lanes(monkeypatch):
    monkeypatch.setattr(engine, "_MOST_BYTES_A_LANE", STACK.nbytes // 3)


def eroded_planes(device):
    return mc.erosion(STACK, disk(3), axes=(1, 2), device=device)


@pytest.mark.parametrize("pinning_works", [True, False])
def test_transfers_overlap_with_kernels(machine, small_lanes, pinning_works):
    machine.pinning_works = pinning_works
    assert_same(eroded_planes("cuda"), eroded_planes("cpu"))
    assert {pinned for _, _, pinned in machine.copies} == {pinning_works}
    assert 3 < len(streams(machine)) <= len(STACK) / 2, "a launch takes several planes"
    if pinning_works:
        assert machine.most_busy_streams == 3


def test_a_missing_wait_for_a_lane_changes_the_result(machine, small_lanes, monkeypatch):
    monkeypatch.setattr(stand_in.Stream, "synchronize", lambda _: None)
    assert not np.array_equal(eroded_planes("cuda"), eroded_planes("cpu"))


@pytest.mark.parametrize("waits", [True, False])
def test_a_missing_wait_between_streams_changes_the_result(machine, expected, monkeypatch, waits):
    if not waits:
        monkeypatch.setattr(stand_in.Stream, "wait_event", lambda *_: None)
    result = mc.white_tophat(stand_in.asarray(IMAGE), disk(6))
    lane, fetched = Lane(0, "test"), np.empty_like(IMAGE)
    with lane.current():
        lane.download(result, fetched)
    lane.finish()
    assert np.array_equal(fetched, expected) == waits
