"""`morphchain doctor`, and the check of a GPU at its first use."""

import inspect
import sys
from types import ModuleType

import numpy as np
import pytest
import scipy.ndimage
from emulator import emulated_gpus
from examples import assert_same, noise
from object_kernels import kernel_names, planted

import morphchain as mc
from morphchain import cli
from morphchain.cli import doctor, gpu_timing
from morphchain.compiling.gpu_errors import NoGpuError
from morphchain.engines import dispatch
from morphchain.engines.cuda import check_list, gpus, runtime


@pytest.fixture
def installed(monkeypatch):
    def install(driver, *packages):
        monkeypatch.setattr(doctor, "_driver_version", lambda: driver)
        monkeypatch.setattr(doctor, "_cupy_packages", lambda: list(packages))

    return install


def miscompiled(monkeypatch, old, new, dtype):
    """Plant a fault in the source of the filters' kernel for one dtype."""
    source = runtime.source
    assert old in source(np.dtype(dtype))
    monkeypatch.setattr(
        runtime, "source", lambda kind: source(kind).replace(old, new if kind == dtype else old)
    )


@pytest.mark.parametrize(
    ("setting", "status", "words"),
    [
        ((0,), 0, "no NVIDIA driver"),
        ((11080, "cupy-cuda12x"), 1, "too old"),
        ((12040,), 1, 'pip install "cupy-cuda12x[ctk]"'),
        ((12040, "cupy", "cupy-cuda12x"), 1, "pip uninstall -y cupy cupy-cuda12x && pip install"),
        ((12040, "cupy-cuda13x"), 1, "newer driver"),
    ],
)
def test_each_fault_has_its_cure(installed, capsys, setting, status, words):
    installed(*setting)
    assert cli.main(["doctor"]) == status
    printed = capsys.readouterr().out
    assert words in printed
    assert f"numpy {np.__version__}" in printed


@pytest.mark.emulated
@pytest.mark.parametrize(
    "dtypes", [("?", "u2", "f4"), pytest.param(check_list.DTYPES, marks=pytest.mark.sweep)]
)
def test_every_kernel_is_compared(machine, installed, capsys, monkeypatch, dtypes):
    monkeypatch.setattr(check_list, "DTYPES", dtypes)
    installed(12040, "cupy-cuda12x")
    machine.gpus = 1
    assert cli.main(["doctor"]) == 0
    assert "Stand-in, sm_86, 24.0 GB\n            every kernel gives" in capsys.readouterr().out
    assert {launch[0] for launch in machine.launches} >= {"stream", *kernel_names()}
    assert machine.compilations > len(dtypes)


@pytest.mark.emulated
def test_flushed_denormals_are_found(machine, installed, capsys, monkeypatch):
    installed(12040, "cupy-cuda12x")
    machine.gpus = 1
    monkeypatch.setattr(check_list, "DTYPES", ("u1", "f4"))
    keys = "Word keys_of(Word pixels) {"
    miscompiled(monkeypatch, keys, f"{keys} if (!(pixels & 0x7F800000)) pixels = 0;", "f4")
    assert cli.main(["doctor"]) == 1
    printed = capsys.readouterr().out
    assert "float32: minimum, maximum and difference" in printed
    assert "uint8" not in printed


@pytest.mark.emulated
def test_a_broken_compiler_is_named(machine, installed, capsys):
    installed(12040, "cupy-cuda12x")
    machine.compiler_works = False
    assert cli.main(["doctor"]) == 1
    assert "libnvrtc" in capsys.readouterr().out


@pytest.mark.emulated
def test_kernels_on_objects_and_cupys_own_steps_are_checked(
    machine, installed, capsys, monkeypatch
):
    installed(12040, "cupy-cuda12x")
    machine.gpus = 1
    monkeypatch.setattr(check_list, "DTYPES", ("u1",))
    with planted("] = sqrt(", "] = ("):
        assert cli.main(["doctor"]) == 1
    assert "planes: distances" in capsys.readouterr().out
    machine.own_kernels_compile = False
    assert cli.main(["doctor"]) == 1
    assert "cuda_fp16" in capsys.readouterr().out


def on_the_host(function):
    """Let one of SciPy's filters stand for CuPy's, which has the same defaults."""
    return lambda image, footprint, **rest: function(image.get(), footprint=footprint.get(), **rest)


@pytest.mark.emulated
def test_the_benchmark_is_a_table_with_the_peers_that_are_there(
    machine, installed, capsys, monkeypatch
):
    installed(12040, "cupy-cuda12x")
    machine.gpus = 1
    peer = ModuleType("peer")
    peer.grey_erosion = on_the_host(scipy.ndimage.grey_erosion)
    peer.median_filter = on_the_host(scipy.ndimage.median_filter)
    peer.binary_fill_holes = lambda image: ~image
    monkeypatch.setitem(sys.modules, "peer", peer)
    monkeypatch.setattr(doctor, "differences", lambda gpu: ())
    monkeypatch.setattr(gpu_timing, "SIDE", 96)
    monkeypatch.setattr(gpu_timing, "_MOST_RUNS", 1)
    monkeypatch.setattr(gpu_timing, "_PEERS", {"A": "peer", "B": "absent"})
    monkeypatch.setattr(gpu_timing, "_GENERATED", gpu_timing._GENERATED[:1])
    monkeypatch.setattr(gpu_timing.policy, "_HOST_SECONDS_A_PASS", 0)
    assert cli.main(["doctor", "--benchmark"]) == 0
    printed, of_both_kernels = capsys.readouterr().out.split("| filters,")
    lines = [line.split("|")[1:-1] for line in printed.splitlines() if line.startswith("|")]
    rows = {name.strip(): [cell.strip() for cell in cells] for name, *cells in lines[2:]}
    assert {"the manual recipe, and a table", "find_nuclei, and a table"} < rows.keys()
    assert all(float(cell.replace(",", "")) > 0 for cells in rows.values() for cell in cells[:3])
    assert float(rows["erosion, disk(3)"][3]) > 0
    assert float(rows["median, disk(2)"][3]) > 0
    assert float(rows["median, disk(10)"][3].replace(",", "")) > 0
    assert rows["binary_fill_holes"][3].endswith(" *")
    assert rows["white_tophat, disk(25)"][3:] == ["AttributeError", ""]
    assert "Not installed: B." in printed

    name, *figures = of_both_kernels.splitlines()[2].split("|")[1:-1]
    interpreting, generated, gain, estimated, _ = (float(text.replace(",", "")) for text in figures)
    assert name.strip() == "uint16 erosion, disk(3)"
    assert gain == pytest.approx(interpreting / generated, abs=0.06)
    assert estimated > 1
    assert [launch[0] for launch in machine.launches[-4:]] == ["stream"] * 2 + ["generated"] * 2


@pytest.mark.nvrtc
def test_the_benchmarks_peers_have_these_functions():
    from cupyx.scipy import ndimage

    for name in ("grey_erosion", "white_tophat", "median_filter"):
        assert {"footprint", "mode"} <= inspect.signature(getattr(ndimage, name)).parameters.keys()


def test_a_benchmark_without_a_gpu_says_so(installed, capsys):
    installed(0)
    assert cli.main(["doctor", "--benchmark"]) == 0
    assert "no GPU to time" in capsys.readouterr().out


@pytest.mark.gpu
def test_a_real_gpu_passes():
    if isinstance(gpus.count(), NoGpuError):
        pytest.skip("no GPU")
    assert cli.main(["doctor"]) == 0


@pytest.mark.emulated
@pytest.mark.parametrize("is_broken", [False, True])
def test_the_first_use_checks_the_gpu(monkeypatch, is_broken):
    monkeypatch.setattr(dispatch, "program_pays", lambda *_: True)
    image = noise((40, 50))
    if is_broken:
        miscompiled(monkeypatch, "KEYS > 1 && term.skipped_bits", "false", "u1")
    with emulated_gpus(checks_first_use=True) as machine:
        if is_broken:
            with pytest.warns(RuntimeWarning, match="using the CPU.*wrong pixels.*doctor"):
                mc.erosion(image)
            with pytest.raises(RuntimeError, match="wrong pixels"):
                mc.erosion(image, device="cuda")
        for _ in range(2):
            assert_same(mc.erosion(image), mc.erosion(image, device="cpu"))
        assert len(machine.launches) == (2 if is_broken else 4)
