"""When kernels are generated, who waits for that, and what becomes of a wrong one."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import definitions
import numpy as np
import pytest
import tifffile
from emulator import emulated_gpus, finish_compiling, stand_in
from examples import assert_same, noise, nuclei
from runners import generated_only, on_device
from skimage.morphology import disk

import morphchain as mc
from morphchain import cli
from morphchain.batch.running import stacking
from morphchain.engines.cuda import runtime
from morphchain.engines.cuda.generating import costs, cutting, policy, text, trial
from morphchain.engines.run_context import expecting, using_kernels
from morphchain.interactive import results, segmentation
from morphchain.interactive.sources import Source

pytestmark = pytest.mark.nvrtc

IMAGE = noise((160, 224))
DISK = disk(3)
ERODED = definitions.apply("erosion", IMAGE, DISK)
# On so slow a GPU, a few calls on that image repay the compiling.
SLOW = {"runs_ptx": True, "multiprocessors": 1, "kilohertz": 250}
REAL_TRIAL = trial.agrees


@pytest.fixture
def machine():
    with emulated_gpus(**SLOW) as emulated:
        yield emulated


def erode(machine, gpu=0):
    """Erode the image rightly, and give the name of the kernel that did it."""
    with stand_in.Device(gpu):
        assert_same(on_device(mc.erosion, IMAGE, DISK), ERODED)
    return machine.launches[-1][0]


@contextmanager
def compiling_held_up():
    """Yield an event that is set once a kernel is being written, which goes on after the block."""
    has_begun = threading.Event()
    may_end = threading.Event()
    source = text.source

    def held_up(one_pass):
        has_begun.set()
        may_end.wait()
        return source(one_pass)

    with mock.patch.object(text, "source", held_up):
        try:
            yield has_begun
        finally:
            may_end.set()
            finish_compiling()


def test_a_call_takes_generated_kernels_once_its_work_has_repaid_them(machine):
    names = []
    with mock.patch.object(policy, "estimate", wraps=policy.estimate) as asked:
        while "generated" not in names and len(names) < 40:
            names.append(erode(machine))
            finish_compiling()
    program, _, dtype, storage, gpu = arguments = asked.call_args.args
    before, after = policy.estimate(*arguments)
    compiling = costs.seconds_to_compile(cutting.passes(program, dtype, storage, runtime.chip(gpu)))
    repaying_calls = compiling / (before - after)
    assert 2 < repaying_calls <= names.count("stream") < repaying_calls + 1

    image = stand_in.asarray(IMAGE)
    machine.waits = machine.bus_bytes = machine.compilations = 0
    mc.erosion(image, DISK)
    assert (machine.waits, machine.bus_bytes, machine.compilations) == (0, 0, 0)


def test_calls_go_on_while_a_kernel_is_compiled(machine):
    with compiling_held_up() as has_begun, expecting(1000):
        assert erode(machine) == "stream"
        assert has_begun.wait(60)
        assert erode(machine) == "stream"
    assert erode(machine) == "generated"


def test_a_quick_gpu_compiles_nothing_for_little_work():
    with emulated_gpus(runs_ptx=True, multiprocessors=1) as machine, expecting(1000):
        erode(machine)
        finish_compiling()
        assert (erode(machine), machine.compilations) == ("stream", 2)  # for the probe and uint16


def test_no_work_repays_a_kernel_that_would_only_wait_for_memory():
    with emulated_gpus(memory_kilohertz=1, **SLOW) as machine, expecting(10**9):
        erode(machine)
        finish_compiling()
        assert (erode(machine), machine.compilations) == ("stream", 2)


def test_no_work_repays_a_kernel_that_would_only_wait_for_the_host(machine, monkeypatch):
    monkeypatch.setattr(policy, "_HOST_SECONDS_A_PASS", 1000)
    with expecting(10**9):
        erode(machine)
    finish_compiling()
    assert (erode(machine), machine.compilations) == ("stream", 2)


def test_a_shape_on_which_it_gains_too_little_keeps_the_interpreting_kernel(machine):
    with using_kernels("generated"):
        erode(machine)
    with mock.patch.object(policy, "SMALLEST_GAIN", 1000):
        assert erode(machine) == "stream"


def test_the_variable_forces_either_kind(machine, monkeypatch):
    monkeypatch.setenv("MORPHCHAIN_GPU_KERNELS", "generated")
    assert erode(machine) == "generated"
    monkeypatch.setenv("MORPHCHAIN_GPU_KERNELS", "interpreting")
    assert erode(machine) == "stream"
    monkeypatch.setenv("MORPHCHAIN_GPU_KERNELS", "yes")
    with pytest.raises(ValueError, match="one of auto, generated, interpreting, not 'yes'"):
        erode(machine)


@pytest.mark.parametrize(
    ("image", "keywords"),
    [
        (noise(30), {"footprint": [1, 1, 1]}),
        (noise((5, 9)), {"structure": [[0, 2, 1]]}),
        (noise((5, 9), "i2"), {}),
    ],
    ids=["one axis", "heights", "int16"],
)
def test_all_else_is_interpreted_even_if_kernels_are_forced(machine, image, keywords):
    with using_kernels("generated"):
        result = on_device(mc.erosion, image, **keywords)
    assert_same(result, mc.erosion(image, device="cpu", **keywords))
    assert machine.launches[-1][0] == "stream"


def test_many_threads_compile_once_for_each_gpu(machine):
    with ThreadPoolExecutor(6) as threads:
        list(threads.map(expecting(1000)(lambda gpu: erode(machine, gpu)), [0, 1] * 3))
    finish_compiling()
    assert [erode(machine, gpu) for gpu in (0, 1)] == ["generated"] * 2
    assert machine.compilations == 2 * 3


def test_a_capture_repeats_the_kernels_of_the_call_before_it(machine):
    image = stand_in.asarray(IMAGE)

    def captured_kernel(stream):
        out = stand_in.empty_like(image)
        stream.begin_capture()
        mc.erosion(image, DISK, out=out)
        stream.end_capture().launch()
        assert_same(out.get(), ERODED)
        return machine.launches[-1][0]

    with stand_in.Stream(non_blocking=True) as stream:
        with expecting(1000):
            erode(machine)
        finish_compiling()
        assert captured_kernel(stream) == "stream"
        assert erode(machine) == "generated"
        assert captured_kernel(stream) == "generated"


def test_a_preview_never_compiles(machine, monkeypatch):
    monkeypatch.setenv(policy.VARIABLE, "generated")
    image = nuclei(shape=(24, 32))
    source = Source.of((image,), "YX", (1, 1), (None, None), False, None)
    box = tuple(map(range, image.shape))
    request = results.Request(source, mc.Pipeline("erosion:radius=2"), False, "cuda")
    results.preview(request, 0, box, print)
    segmentation.StepCache().preview(request, 0, box, lambda _: None)
    assert [launch[0] for launch in machine.launches] == ["probe", "stream", "stream"]


@pytest.mark.parametrize("is_forced", [True, False])
def test_a_folder_gets_the_cpus_bytes_by_generated_kernels(tmp_path, monkeypatch, is_forced):
    """Unless they are forced, the number of files starts the compiling at the first."""
    (tmp_path / "in").mkdir()
    for number in range(4):
        tifffile.imwrite(tmp_path / "in" / f"{number}.tif", nuclei(number, (160, 224)))

    def run(device):
        command = ["run", str(tmp_path / "in"), "-o", str(tmp_path / device), "--workers", "1"]
        assert cli.main([*command, "--step", "white_tophat:radius=3", "--device", device]) == 0
        return [path.read_bytes() for path in sorted((tmp_path / device).glob("*.tif"))]

    expected = run("cpu")
    if is_forced:
        monkeypatch.setenv(policy.VARIABLE, "generated")
    # The job would otherwise end before its kernel is ready.
    monkeypatch.setattr(policy._Candidate, "_count", then_wait(policy._Candidate._count))
    monkeypatch.setattr(stacking, "may_pay", lambda *_: False)
    with emulated_gpus(**SLOW) as machine:
        assert run("cuda") == expected
    assert len(expected) == 4
    first_passes = [launch[0] for launch in machine.launches[1::2]]
    assert first_passes == ["generated" if is_forced else "stream", *["generated"] * 3]


def then_wait(function):
    def waiting(*arguments):
        function(*arguments)
        finish_compiling()

    return waiting


# Each is a dtype, a border, and a change to the source.
FAULTS = {
    "a shuffle's direction": ("u2", "reflect", "return __shfl_up_sync", "return __shfl_down_sync"),
    "the reflected run": ("u1", "reflect", "0x4567", "0x7654"),
    "NaN in a maximum": ("f4", "nearest", "[i] -= 2 * NANS", "[i] -= 0"),
    "the end of a packed row": ("?", "constant", "columns.size - first, 0)", "32, 0)"),
    "the delay lines": ("u2", "wrap", "line[LENGTH - 2 - i]", "newest"),
    "the mirror's axis": ("u2", "mirror", "min(phase, period - phase)", "min(phase, size - 1)"),
    "the warm-up": ("u1", "constant", "; first < rows;", " + 4; first < rows;"),
    "a flushed denormal": ("f4", "wrap", "__fmaf_ieee_rn", "fmaf"),
}
SAMPLED_FAULTS = [
    name if number < 2 else pytest.param(name, marks=pytest.mark.sweep)
    for number, name in enumerate(FAULTS)
]


@contextmanager
def planted(old, new):
    source = text.source

    def faulty(one_pass):
        assert old in source(one_pass)
        return source(one_pass).replace(old, new)

    with mock.patch.object(text, "source", faulty):
        yield


def top_hat_with(fault):
    """Give a top-hat's pixels by the kernels, and by its definition."""
    dtype, mode, *_ = FAULTS[fault]
    image = noise((20, 280), dtype, special=True) if dtype != "?" else noise((20, 280)) > 9000
    if dtype == "f4":
        image[:, :99] *= np.float32(1e-42)
    footprint = np.tri(6, 4)
    result = on_device(mc.white_tophat, image, footprint, mode=mode)
    return result, definitions.apply("white_tophat", image, footprint, mode)


@pytest.mark.parametrize("fault", SAMPLED_FAULTS)
def test_the_definition_shows_a_planted_fault(machine, fault):
    with planted(*FAULTS[fault][2:]), generated_only():
        assert not np.array_equal(*top_hat_with(fault), equal_nan=True)


@pytest.mark.parametrize("fault", SAMPLED_FAULTS)
def test_the_trial_finds_a_planted_fault_and_warns_once(machine, monkeypatch, fault):
    monkeypatch.setattr(trial, "agrees", REAL_TRIAL)
    with planted(*FAULTS[fault][2:]), using_kernels("generated"):
        with pytest.warns(RuntimeWarning, match="generated kernel gives wrong pixels on GPU 0"):
            assert_same(*top_hat_with(fault))
        assert_same(*top_hat_with(fault))
        assert erode(machine) == "stream"


def test_a_sound_kernel_passes_its_trial_on_another_stream(machine, monkeypatch):
    monkeypatch.setattr(trial, "agrees", REAL_TRIAL)
    with expecting(1000):
        erode(machine)
    finish_compiling()
    assert [launch[0] for launch in machine.launches[2:]] == ["stream", "generated"] * 5
    assert len(machine.streams) == 2
    assert erode(machine) == "generated"


def test_a_failure_to_compile_is_told_to_the_next_caller(machine):
    erode(machine)
    machine.compiler_works = False
    with compiling_held_up(), expecting(1000):
        erode(machine)
    with pytest.warns(RuntimeWarning, match="CuPy cannot compile for GPU 0: libnvrtc"):
        assert erode(machine) == "stream"
    assert erode(machine) == "stream"


def test_a_full_gpu_is_tried_again_later(machine):
    with mock.patch.object(trial, "agrees", side_effect=MemoryError), expecting(1000):
        erode(machine)
        finish_compiling()
    with expecting(2000):
        assert erode(machine) == "stream"
    finish_compiling()
    assert erode(machine) == "generated"


@pytest.mark.slow
@pytest.mark.emulated
def test_the_exit_waits_only_for_the_kernel_in_hand():
    script = """if True:
        import sys, threading, morphchain as mc
        from emulator import stand_in
        from morphchain.engines.cuda import checking
        from morphchain.engines.cuda.generating import policy
        from morphchain.engines.run_context import expecting
        sys.modules["cupy"] = stand_in
        checking.gives_right_pixels = lambda gpu: True
        has_begun = threading.Event()
        def compiled(one_pass, gpu):
            has_begun.set()
            threading.main_thread().join()
            print("compiled")
        policy.compiled = compiled
        with expecting(10**9):
            mc.erosion(stand_in.empty((2048, 2048), "u2"), mc.footprint("disk", 50))
        has_begun.wait(60)"""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2] / "support")}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"compiled\n", b"")


def test_explain_shows_the_kernel_that_runs(machine):
    with generated_only() as launched:
        erode(machine)
    assert mc.explain(DISK).cuda_source().endswith(text.kernel(launched[0]).rstrip())
    assert mc.explain(mc.operators.median(np.ones((3, 3)))).cuda_source().count("_node(") == 25
    with pytest.raises(ValueError, match=r"interpreting kernel, since .* not for float64"):
        mc.explain(DISK).cuda_source(float)
    with pytest.raises(ValueError, match="flat footprints"):
        mc.explain(structure=[[0, 2, 1]]).cuda_source()
