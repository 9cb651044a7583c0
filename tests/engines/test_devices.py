"""Where work runs and results live, and what happens when a GPU fails."""

import multiprocessing
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from emulator import emulated_gpus, forget_gpus, stand_in
from examples import DTYPES, assert_same, noise
from skimage.morphology import disk

import morphchain as mc
from morphchain.engines import device_image, dispatch, gpu_gains
from morphchain.engines.cuda import checking, engine, gpus, instruction_counts
from morphchain.engines.cuda.transfers import TransferQueue, borrowing_streams
from morphchain.engines.run_context import expecting, last_device
from morphchain.engines.step_costs import GpuCost
from morphchain.geometry.recipe import Term
from morphchain.program.table import Op, Program, Stencil

pytestmark = pytest.mark.emulated

IMAGE = noise((90, 130))


@pytest.fixture(scope="module")
def expected():
    return mc.white_tophat(IMAGE, disk(6), device="cpu")


@pytest.fixture
def gpu_always_pays(monkeypatch):
    monkeypatch.setattr(dispatch, "program_pays", lambda *_: True)


@pytest.fixture
def starts_at_once(monkeypatch):
    monkeypatch.setattr(gpu_gains, "_SECONDS_TO_START", 0)


def filter_launches(machine):
    """List the GPU of each launch of the filters' kernel."""
    return [gpu for kernel, gpu, _ in machine.launches if kernel == "stream"]


@pytest.mark.parametrize(
    ("device", "runs_on"), [("auto", {1}), ("cuda", {1}), ("cuda:0", {0}), ("cpu", set())]
)
def test_result_lives_with_a_device_array(machine, expected, device, runs_on):
    with stand_in.Device(1):
        image = stand_in.asarray(IMAGE)
    result = mc.white_tophat(image, disk(6), device=device)
    assert set(filter_launches(machine)) == runs_on
    assert machine.current == 0
    with stand_in.Device(1):
        assert_same(result.get(), expected)


@pytest.mark.parametrize(("device", "runs_on"), [("auto", []), ("cuda", [0]), ("cuda:1", [1])])
def test_result_lives_with_a_host_array(machine, expected, device, runs_on):
    assert_same(mc.white_tophat(IMAGE, disk(6), device=device), expected)
    assert set(filter_launches(machine)) == set(runs_on)


def test_auto_uses_the_gpu_only_where_the_work_outweighs_the_transfer(machine, starts_at_once):
    machine.multiprocessors = 46
    image = noise((1000, 1000), "f8")
    mc.erosion(image, workers=1)
    assert not machine.launches
    mc.erosion(image, disk(40), workers=1)
    assert last_device() == "cuda:0"


def test_auto_leaves_a_weak_gpu_alone(machine, starts_at_once):
    machine.multiprocessors = 3
    machine.kilohertz = 1_200_000
    mc.erosion(noise((1000, 1000), "f8"), disk(40), workers=1)
    assert (machine.launches, machine.compilations) == ([], 0)


@pytest.mark.parametrize(
    ("changed", "slowdown", "pays"),
    [
        ({}, 64, True),
        ({"launches": 800}, 2, False),
        ({"waits": 110}, 2, False),
        ({"float64_share": 0.5}, 2, True),
        ({"float64_share": 0.5}, 64, False),
    ],
)
def test_auto_prices_the_hosts_time_and_float64(machine, starts_at_once, changed, slowdown, pays):
    machine.multiprocessors = 20
    machine.float64_slowdown = slowdown
    cost = GpuCost(cpu_nanoseconds=50, warp_instructions=200, launches=10, waits=1)
    image = np.empty((1000, 1000), np.uint16)
    assert gpu_gains.steps_pay([cost._replace(**changed)], image, workers=1) == pays


NUCLEI = [GpuCost(cpu_nanoseconds=38, warp_instructions=205, launches=110, waits=6)]
FIELD = np.empty((2048, 2048), np.uint16)


@pytest.mark.parametrize("cores", [1, 16, 128])
def test_many_cores_do_not_outweigh_a_gpu_on_objects(machine, starts_at_once, monkeypatch, cores):
    machine.multiprocessors = 132
    monkeypatch.setattr(gpu_gains, "threads_for", lambda *_: cores)
    assert gpu_gains.steps_pay(NUCLEI, FIELD, None)


def test_auto_starts_a_gpu_only_once_the_calls_would_have_repaid_that(machine):
    machine.multiprocessors = 132
    choices = [gpu_gains.steps_pay(NUCLEI, FIELD, 1) for _ in range(8)]
    assert choices == [False] * 6 + [True] * 2  # Each call forgoes 0.15 of the start's one second.


def test_auto_takes_a_gpu_at_once_if_it_has_started_or_many_images_are_to_come(machine):
    machine.multiprocessors = 132
    with expecting(100):
        assert gpu_gains.steps_pay(NUCLEI, FIELD, 1)
    assert not gpu_gains.steps_pay(NUCLEI, FIELD, 1)
    gpus.require(None)
    assert gpu_gains.steps_pay(NUCLEI, FIELD, 1)


@pytest.mark.parametrize(("radius", "device"), [(1, "cpu"), (9, "cuda:0")])
def test_auto_takes_a_gpu_for_a_wide_median(machine, starts_at_once, radius, device):
    machine.multiprocessors = 132
    image = noise((400, 400))
    result = mc.median(image, disk(radius), workers=1)
    assert last_device() == device
    assert_same(result, mc.median(image, disk(radius), device="cpu"))


@pytest.mark.parametrize("height", [0, -1])
@pytest.mark.parametrize("dtype", ["f4", "f8", "u8"])
def test_only_sums_of_float64_are_priced_as_such(dtype, height):
    program = Program((Stencil(Op.MIN, (Term(0, (0, 0)), Term(0, (0, 1), height))),))
    count = instruction_counts.most_float64_instructions_a_pixel(program, np.dtype(dtype))
    assert bool(count) == (dtype == "f8" and height != 0)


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
    assert len(filter_launches(machine)) <= launches


def test_views_on_the_device_keep_their_strides(machine):
    view = (slice(1, None, 2), slice(None, 2, -1))
    canvas = stand_in.asarray(np.zeros_like(IMAGE))
    mc.erosion(stand_in.asarray(IMAGE)[view], stand_in.asarray(np.tri(4)), out=canvas[view])
    expected = np.zeros_like(IMAGE)
    mc.erosion(IMAGE[view], np.tri(4), out=expected[view])
    assert_same(canvas.get(), expected)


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
    with pytest.warns(RuntimeWarning, match="fell back to the CPU.*more memory"):
        assert_same(mc.white_tophat(IMAGE, disk(6), device="cuda"), expected)
    with pytest.warns(RuntimeWarning, match="using the CPU.*memory"):
        assert_same(mc.white_tophat(IMAGE, disk(6)), expected)


@pytest.mark.parametrize("fault", [{"starts": False}, {"memory_limit": 0}])
def test_a_gpu_that_is_full_at_first_is_tried_again(machine, expected, gpu_always_pays, fault):
    vars(machine).update(fault)
    with pytest.warns(RuntimeWarning, match="using the CPU. GPU 0 is full"):
        assert_same(mc.white_tophat(IMAGE, disk(6)), expected)
    with pytest.raises(RuntimeError, match=r"^GPU 0 is full[^\n]*$"):
        mc.erosion(IMAGE, device="cuda")
    machine.starts = True
    machine.memory_limit = np.inf
    assert_same(mc.white_tophat(IMAGE, disk(6)), expected)
    assert last_device() == "cuda:0"


def in_a_child():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = mc.white_tophat(IMAGE, disk(6))
    with pytest.raises(RuntimeError, match="forked"):
        mc.erosion(IMAGE, device="cuda:0")
    return result, [str(warning.message) for warning in caught]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_after_gpu_use_takes_the_cpu(machine, expected, gpu_always_pays):
    mc.erosion(IMAGE, device="cuda")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        result, (warning,) = pool.apply_async(in_a_child).get(60)
    assert_same(result, expected)
    assert "using the CPU" in warning
    assert '"spawn"' in warning


@pytest.mark.parametrize(
    "function",
    [
        mc.Pipeline.parse(["erosion:radius=1", "h_maxima"]),
        mc.Pipeline.parse(["erosion:radius=1", "h_maxima", "thin"]),
    ],
    ids=["at the end", "midway"],
)
def test_cupys_own_kernels_may_fail_to_compile(machine, gpu_always_pays, function):
    machine.own_kernels_compile = False
    with pytest.warns(RuntimeWarning, match="using the CPU.*cuda_fp16"):
        assert_same(function(IMAGE), function(IMAGE, device="cpu"))
    with pytest.raises(RuntimeError, match=r"GPU 0 failed.*cuda_fp16"):
        function(stand_in.asarray(IMAGE))


@pytest.mark.parametrize("dtype", DTYPES)
def test_otsus_level_is_the_cpus(machine, dtype):
    image = noise((60, 70), dtype, special=False)
    assert_same(mc.threshold(stand_in.asarray(image)).get(), mc.threshold(image))


STACK = noise((24, 70, 90))


@pytest.fixture
def small_queues(monkeypatch):
    monkeypatch.setattr(engine, "_MOST_BYTES_A_QUEUE", STACK.nbytes // 3)


def eroded_planes(device):
    return mc.erosion(STACK, disk(3), axes=(1, 2), device=device)


@pytest.mark.parametrize("pinning_works", [True, False])
def test_transfers_overlap_with_kernels(machine, small_queues, pinning_works):
    machine.pinning_works = pinning_works
    assert_same(eroded_planes("cuda"), eroded_planes("cpu"))
    _probes_answer, *copies = machine.copies
    assert {pinned for _, _, pinned in copies} == {pinning_works}
    assert 3 < len(filter_launches(machine)) <= len(STACK) / 2, "a launch takes several planes"
    if pinning_works:
        assert machine.most_busy_streams == 3


def test_a_missing_wait_for_a_queue_changes_the_result(machine, small_queues, monkeypatch):
    monkeypatch.setattr(stand_in.Stream, "synchronize", lambda _: None)
    assert not np.array_equal(eroded_planes("cuda"), eroded_planes("cpu"))


@pytest.mark.parametrize("waits", [True, False])
def test_a_missing_wait_between_streams_changes_the_result(machine, expected, monkeypatch, waits):
    if not waits:
        monkeypatch.setattr(stand_in.Stream, "wait_event", lambda *_: None)
    result = mc.white_tophat(stand_in.asarray(IMAGE), disk(6))
    with borrowing_streams():
        queue = TransferQueue(0, "test")
    fetched = np.empty_like(IMAGE)
    with queue.current():
        queue.download(result, fetched)
    queue.finish()
    assert np.array_equal(fetched, expected) == waits


FILTER_AND_OBJECTS = mc.Pipeline(["erosion:radius=1", "threshold", "label"])


def test_threads_that_start_together_check_and_compile_once(machine, monkeypatch):
    get_function = stand_in.RawModule.get_function
    compiled = []

    def slowly(module, name):
        compiled.append((module._code, name))
        time.sleep(0.01)  # so that the other threads arrive meanwhile
        return get_function(module, name)

    monkeypatch.setattr(stand_in.RawModule, "get_function", slowly)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda _: FILTER_AND_OBJECTS(IMAGE, device="cuda"), range(4)))
    assert len(compiled) == len(set(compiled))
    assert checking.gives_right_pixels.call_count == 1


def test_threads_that_start_together_check_the_objects_once(monkeypatch):
    passed = []

    def passes(suite, gpu):
        passed.append(suite.name)
        time.sleep(0.05)  # so that the other threads arrive meanwhile
        return True

    monkeypatch.setattr(checking, "_passes", passes)
    with emulated_gpus(checks_first_use=True), ThreadPoolExecutor(4) as threads:
        list(threads.map(checking.require_right_objects, [0] * 4))
    assert passed == ["planes"]


@pytest.mark.parametrize("function", [mc.erosion, mc.threshold, FILTER_AND_OBJECTS])
def test_threads_in_turn_hand_their_streams_on(machine, function):
    function(IMAGE, device="cuda")
    streams = len(machine.streams)
    for _ in range(3):
        thread = threading.Thread(target=function, args=[IMAGE], kwargs={"device": "cuda"})
        thread.start()
        thread.join()
    assert len(machine.streams) == streams


def test_threads_at_one_time_have_streams_of_their_own(machine):
    def stream_of_a_queue():
        with borrowing_streams():
            return TransferQueue(0, "test")._stream

    with borrowing_streams(), ThreadPoolExecutor(1) as thread:
        assert stream_of_a_queue() is not thread.submit(stream_of_a_queue).result()


def test_a_failed_upload_of_a_series(machine, monkeypatch):
    def fail(*_):
        raise stand_in._CUDAError(719, "cudaErrorLaunchFailure")

    monkeypatch.setattr(stand_in.ndarray, "set", fail)
    monkeypatch.setattr(device_image, "steps_pay", lambda *_: True)
    callers_stream = stand_in.get_current_stream()
    with pytest.warns(RuntimeWarning, match="using the CPU.*LaunchFailure"):
        assert_same(FILTER_AND_OBJECTS(IMAGE), FILTER_AND_OBJECTS(IMAGE, device="cpu"))
    with pytest.raises(mc.GpuError, match="LaunchFailure"):
        FILTER_AND_OBJECTS(IMAGE, device="cuda")
    assert stand_in.get_current_stream() is callers_stream


def test_a_step_is_tried_again_without_its_failed_arrays(machine):
    def step(image, device):
        if isinstance(image, np.ndarray):
            return machine.allocated
        _working_memory = stand_in.empty(1000, "u1")
        raise MemoryError

    with device_image.DeviceImage(IMAGE, "cuda") as series:
        assert series.run(step) == 0
