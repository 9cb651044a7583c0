"""The kernels on objects: in any order of threads, with planted faults, and at their limits."""

import re
from functools import cache, partial

import numpy as np
import pytest
from emulator import emulated_gpus, nvrtc_build, stand_in
from example_steps import example_steps
from examples import assert_same, noise, spiral
from object_kernels import kernel_names, planted, variants
from runners import on_device

import morphchain
from morphchain.algorithms.shared import gpu_rounds
from morphchain.catalogue import OPERATIONS
from morphchain.compiling import gpu_kernels
from morphchain.engines import cpu_fallback, device_image, device_sessions, run_context
from morphchain.engines.cuda import check_list, checking
from morphchain.engines.cuda.check_list import PLANE, VOLUME, Check, object_checks

pytestmark = pytest.mark.emulated
GRAY = next(object_checks(PLANE)).images[0]


@cache
def expected(shape):
    return {check.name: check.on_cpu().tobytes() for check in object_checks(shape)}


def differing(shape, *names):
    """Name the checks whose bytes are not the CPU's, among these or else among all."""
    chosen = (check for check in object_checks(shape) if check.name in names or not names)
    return [
        check.name for check in chosen if check.on_gpu(0).tobytes() != expected(shape)[check.name]
    ]


@pytest.mark.parametrize("shape", [PLANE, VOLUME])
@pytest.mark.parametrize("order", [{"downward": True}, *({"seed": n} for n in (1, 2, 3))], ids=str)
def test_no_order_of_blocks_and_threads_changes_a_result(shape, order):
    with emulated_gpus(**order):
        assert not differing(shape)


@pytest.mark.nvrtc
@pytest.mark.parametrize(
    ("shape", "seed"),
    [
        (PLANE, 1),
        *(pytest.param(s, n, marks=pytest.mark.sweep) for s in (PLANE, VOLUME) for n in (2, 3, 4)),
    ],
)
def test_nor_does_switching_warps_at_every_access_in_ptx(shape, seed):
    with emulated_gpus(runs_ptx=True, seed=seed):
        assert not differing(shape)


FAULTS = {
    "a plain sum in a histogram": (
        "atomicAdd(window + bin - base, 1u)",
        "static_cast<volatile unsigned*>(window)[bin - base] += 1",
        "histograms of floats",
    ),
    "a plain sum in region statistics": (
        "atomicAdd(row + 2, Bits(wholes))",
        "row[2] += wholes",
        "measuring",
    ),
    "a plain union": (
        "if (atomicCAS(parents + later, later, min(a, b)) == later) break;",
        "parents[later] = min(a, b); break;",
        "tangled components",
    ),
    "no barrier after counting": (
        "(own + bin, 1u);\n    });\n    __syncthreads();",
        "(own + bin, 1u);\n    });",
        "histograms of floats",
    ),
    "no second round": (
        "pixel_at(tiles, other), round + 1",
        "pixel_at(tiles, other), -1",
        "reconstruction",
    ),
    "runs that go on into the next row": (
        "starts |= row_starts(grid, first, count);",
        "",
        "components",
    ),
    "a wide load at any address": (
        " && reinterpret_cast<Bits>(first) % alignof(Eight<Pixel>) == 0",
        "",
        "nuclei",
    ),
    "sums stored while others still read": (
        "* weight;\n    }\n    __syncthreads();",
        "* weight;\n    }",
        "smoothing",
    ),
    "no barrier between a blur's passes": (
        "passes[0] + 2;\n        __syncthreads();",
        "passes[0] + 2;",
        "stacks of planes",
    ),
    "peaks taken before all are listed": (
        "    }\n    __syncthreads();\n\n#pragma unroll 1\n    for (int peak",
        "    }\n#pragma unroll 1\n    for (int peak",
        "nuclei",
    ),
    "slices that miss the next group": ("lane < 2 &&", "lane < 1 &&", "large medians"),
    "one plane's shares for all": (
        "(table)[quotient(pixel, item_size)]",
        "(table)[0]",
        "stacks of planes",
    ),
    "plump objects that stay faint": ("(one.of[k] && other.of[k])", "false", "stacks of planes"),
    "a product cut to 32 bits": (
        "static_cast<unsigned long long>(static_cast<unsigned>(number)) * side.reciprocal",
        "(static_cast<unsigned>(number) * side.reciprocal + 0ull)",
        "components",
    ),
}


def is_found(name, seed):
    with emulated_gpus(runs_ptx=True, seed=seed):
        try:
            return bool(differing(PLANE, name))
        except AssertionError as error:
            if not re.search("an access beyond|a misaligned access", str(error)):
                raise
            return True


@pytest.mark.nvrtc
@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_found(fault):
    old, new, name = FAULTS[fault]
    # Warps that switch at random keep nearly in step, so some races need each to run far ahead.
    with planted(old, new):
        assert is_found(name, seed=1) or is_found(name, seed=0)


def test_a_round_too_few_is_found(machine, monkeypatch):
    mask = spiral(96)
    seed = np.zeros_like(mask)
    seed[0, 0] = True
    grown = partial(on_device, morphchain.reconstruction, seed.view("u1"), mask.view("u1"))
    assert grown().sum() == mask.sum()
    monkeypatch.setattr(gpu_rounds.Rounds, "last_due", property(lambda _: stand_in.zeros(1, "i4")))
    assert grown().sum() < mask.sum()


@pytest.mark.nvrtc
@pytest.mark.parametrize(
    "architecture", [86, *(pytest.param(n, marks=pytest.mark.sweep) for n in (60, 75, 90, 120))]
)
def test_they_compile_without_spills(architecture):
    for kernels in variants():
        compiled = nvrtc_build.build(kernels.source, gpu_kernels.OPTIONS, architecture)
        # Number 177 is for a header's constant that these kernels have no use for.
        assert set(re.findall(r"warning #(\d+)", compiled.report)) <= {"177"}, kernels
        assert compiled.local_bytes == 0, kernels


def test_the_check_at_first_use_has_every_kernel_and_the_cpus_digest():
    assert checking.digest(map(Check.on_cpu, object_checks(PLANE))) == check_list.KNOWN_DIGEST
    with emulated_gpus(checks_first_use=True) as machine:
        morphchain.label(GRAY > 700, device="cuda")
        assert {launch[0] for launch in machine.launches} >= kernel_names()
        machine.launches.clear()
        morphchain.label(GRAY > 700, device="cuda")
        assert len(machine.launches) < 10


def test_the_checks_at_first_use_need_nothing_of_the_cpu_engine(monkeypatch):
    computed_on_cpu = []
    on_cpu = Check.on_cpu

    def watched(check):
        computed_on_cpu.append(check.name)
        return on_cpu(check)

    monkeypatch.setattr(Check, "on_cpu", watched)
    with emulated_gpus(checks_first_use=True):
        morphchain.label(GRAY > 700, device="cuda")
    assert computed_on_cpu == ["the filters' kernel"], "only that one is interpreted"


def test_a_gpu_that_fails_that_check_gets_no_objects():
    with emulated_gpus(checks_first_use=True, multiprocessors=40), planted("] = sqrt(", "] = ("):
        with pytest.raises(RuntimeError, match="gives wrong objects"):
            morphchain.label(GRAY > 700, device="cuda")
        large = np.tile(GRAY, (22, 15))
        with pytest.warns(RuntimeWarning, match="using the CPU.*wrong objects"):
            labels = morphchain.find_nuclei(large, workers=1)
    assert_same(labels, morphchain.find_nuclei(large, device="cpu"))


def test_another_digest_alone_condemns_no_gpu(monkeypatch):
    monkeypatch.setattr(check_list, "KNOWN_DIGEST", 0)
    with emulated_gpus(checks_first_use=True):
        assert checking.gives_right_objects(0)


def test_a_long_spiral_falls_back_to_the_cpu(machine):
    mask = spiral(200)
    markers = np.zeros(mask.shape, np.int32)
    markers[0, 0] = 1
    with run_context.collecting_notes() as notes:
        assert_same(on_device(morphchain.watershed, ~mask, markers, mask=mask), np.int32(mask))
    assert list(notes.sentences) == [
        f"A step fell back to the CPU, since {cpu_fallback.TOO_WINDING}."
    ]


@pytest.mark.parametrize(("width", "falls_back"), [(200, False), (700, True)])
def test_ties_are_followed_only_so_far_across_a_plateau(machine, width, falls_back):
    flat = np.zeros((6, width), np.uint8)
    markers = np.zeros(flat.shape, np.int32)
    markers[0, 0] = 1
    markers[4, 0] = 2
    with run_context.collecting_notes() as notes:
        labels = on_device(morphchain.watershed, flat, markers)
    assert_same(labels, morphchain.watershed(flat, markers, device="cpu"))
    assert bool(notes.sentences) == falls_back


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i8"])
def test_nan_that_is_smoothed_into_integers_becomes_0(machine, dtype):
    image = np.full((20, 30), 9, dtype)
    smoothed = partial(morphchain.gaussian, mode="constant", cval=np.nan, keep_dtype=True)
    assert_same(on_device(smoothed, image), np.pad(image[4:-4, 4:-4], 4))


@pytest.mark.parametrize("bytes_a_pixel", [1, 5, 12, 20])
def test_too_little_memory_loses_nothing(machine, bytes_a_pixel):
    image = np.tile(GRAY, (3, 3))
    pipeline = morphchain.Pipeline(["median:radius=1", "find_nuclei"])
    machine.memory_limit = bytes_a_pixel * image.size
    with run_context.collecting_notes() as notes:
        assert_same(pipeline(image, device="cuda"), pipeline(image, device="cpu"))
    assert f"find_nuclei fell back to the CPU, since {cpu_fallback.TOO_LARGE}." in notes.sentences


def test_more_pixels_than_a_kernel_can_index_fall_back_to_the_cpu(machine, monkeypatch):
    monkeypatch.setattr(device_image, "MOST_PIXELS", GRAY.size - 1)
    with pytest.warns(RuntimeWarning, match="fell back to the CPU"):
        labels = morphchain.label(GRAY > 700, device="cuda")
    assert_same(labels, morphchain.label(GRAY > 700, device="cpu"))


@pytest.mark.parametrize("name", OPERATIONS)
def test_no_step_refuses_a_gpu_and_each_fallback_is_noted(machine, name):
    gray = GRAY[:40, :50]
    steps = example_steps(OPERATIONS[name], radius=3, pattern="11/10")
    for image in gray, gray > 700, gray // 512:
        try:
            pipeline = morphchain.Pipeline(steps)
            wanted = pipeline(image, device="cpu")
        except (TypeError, ValueError):  # it takes another kind
            continue
        machine.copies.clear()
        with run_context.collecting_notes() as notes:
            result = pipeline(stand_in.asarray(image), device="cuda")
        fetched = [
            way for way, shape, _ in machine.copies if way == "down" and shape == image.shape
        ]
        assert_same(result.get(), wanted)
        assert bool(notes.sentences) == bool(fetched), machine.copies
        return
    pytest.fail("it takes none of the images")


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 300), (300, 1), (2, 3), (33, 65), (1, 40, 50), (40, 1, 50), (9, 17, 1)]
)
@pytest.mark.parametrize("dtype", ["u1", "i2", "f8"])
def test_oddly_shaped_images_give_the_cpus_objects(machine, shape, dtype):
    image = np.resize(GRAY[:, : shape[-1]] // 8, shape).astype(dtype)
    for function, given in (morphchain.find_nuclei, image), (morphchain.split_objects, image > 60):
        assert_same(on_device(function, given), function(given, device="cpu"))


def test_dask_arrays_are_split_on_the_gpu_chunk_by_chunk(machine, monkeypatch):
    import dask.array

    monkeypatch.setattr("morphchain.objects.in_chunks._MOST_JOINED_PIXELS", 0)
    image = np.tile(GRAY, (9, 2))
    for function, given in (morphchain.find_nuclei, image), (morphchain.split_objects, image > 700):
        machine.launches.clear()
        lazy = function(dask.array.from_array(given, 110), device="cuda")
        assert_same(lazy.compute(), function(given, device="cpu"))
        assert [launch[0] for launch in machine.launches].count("start_flood") > 2


def test_the_brightest_of_large_floats_count(machine):
    image = np.float32(noise((40, 50), "u1")) * 2**24
    image[:20] = image.max()
    assert_same(on_device(morphchain.threshold, image), morphchain.threshold(image))


def test_a_flat_volumes_distances_need_memory_by_its_pixels(machine):
    mask = noise((2, 150, 150), "u1") > 9
    machine.memory_limit = 32 * mask.size
    with run_context.collecting_notes() as notes:
        distances = on_device(morphchain.distance_transform_edt, mask)
    assert_same(distances, morphchain.distance_transform_edt(mask))
    assert not notes.sentences


@pytest.mark.parametrize(("workers", "side", "device"), [(1, 900, "cuda:0"), (1, 90, "cpu")])
def test_auto_chooses_for_the_whole_pipeline(machine, monkeypatch, workers, side, device):
    monkeypatch.setattr("morphchain.engines.gpu_gains._SECONDS_TO_START", 0)
    machine.multiprocessors = 40
    image = np.tile(GRAY, (13, 9))[:side, :side].copy()
    pipeline = morphchain.Pipeline(["threshold", "binary_fill_holes", "split_objects"])
    assert_same(pipeline(image, workers=workers), pipeline(image, device="cpu"))
    assert machine.bus_bytes // image.size == (6 if device != "cpu" else 0)


@pytest.mark.parametrize("lends_pinned", [False, True])
def test_a_result_lies_in_pinned_memory_only_if_that_is_asked_for(machine, lends_pinned):
    with device_sessions.keeping_copies(lends_pinned):
        labels = morphchain.label(GRAY > 250, device="cuda")
    later = morphchain.label(GRAY > 230, device="cuda")
    assert_same(labels, morphchain.label(GRAY > 250, device="cpu"))
    assert (labels.ctypes.data in machine.pinned) == lends_pinned
    assert later.flags.owndata or later.base.flags.owndata


def test_a_device_copy_serves_each_plane_and_nothing_else(machine):
    stack = noise((3, 8, 9))
    with device_sessions.keeping_copies(), device_sessions.DeviceSession(0) as session:
        session.sent(stack)
        assert_same(device_sessions.device_copy_of(stack[2]).get(), stack[2])
        for other in stack[:, 1], stack.copy(), stack.view("i2"):
            assert device_sessions.device_copy_of(other) is None
    assert device_sessions.device_copy_of(stack) is None
