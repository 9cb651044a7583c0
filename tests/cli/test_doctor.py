"""`morphchain doctor`, and the check of a GPU at its first use."""

import numpy as np
import pytest
from emulator import emulated_gpus, stand_in
from examples import assert_same, noise

import morphchain as mc
from morphchain import cli
from morphchain.cli import doctor, gpu_checks
from morphchain.compiling.gpu_errors import NoGpuError
from morphchain.engines import dispatch
from morphchain.engines.cuda import gpus, runtime


@pytest.fixture
def installed(monkeypatch):
    def install(driver, *packages):
        monkeypatch.setattr(doctor, "_driver_version", lambda: driver)
        monkeypatch.setattr(doctor, "_cupy_packages", lambda: list(packages))

    return install


def miscompiled(monkeypatch, old, new, dtype):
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
def test_every_kernel_is_compared(machine, installed, capsys, monkeypatch):
    installed(12040, "cupy-cuda12x")
    machine.gpus = 1
    assert cli.main(["doctor"]) == 0
    assert "Stand-in, sm_86, 24.0 GB\n            every kernel gives" in capsys.readouterr().out
    assert machine.compilations > len(runtime.PIXEL_KINDS)


@pytest.mark.emulated
def test_flushed_denormals_are_found(machine, installed, capsys, monkeypatch):
    installed(12040, "cupy-cuda12x")
    machine.gpus = 1
    monkeypatch.setattr(gpu_checks, "_DTYPES", ("u1", "f4"))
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
def test_cupys_own_steps_are_checked(machine, installed, capsys, monkeypatch):
    installed(12040, "cupy-cuda12x")
    machine.gpus = 1
    monkeypatch.setattr(gpu_checks, "_DTYPES", ("u1",))
    histogram = stand_in.histogram
    monkeypatch.setattr(stand_in, "histogram", lambda x, bins: histogram(x[x > 99], bins))
    assert cli.main(["doctor"]) == 1
    assert "uint8: Otsu's threshold\n" in capsys.readouterr().out
    machine.own_kernels_compile = False
    assert cli.main(["doctor"]) == 1
    assert "cuda_fp16" in capsys.readouterr().out


@pytest.mark.gpu
def test_a_real_gpu_passes():
    if isinstance(gpus.count(), NoGpuError):
        pytest.skip("no GPU")
    assert cli.main(["doctor"]) == 0


@pytest.mark.emulated
@pytest.mark.parametrize("is_broken", [False, True])
def test_the_first_use_checks_the_gpu(monkeypatch, is_broken):
    monkeypatch.setattr(dispatch, "_gpu_pays", lambda *_: True)
    image = noise((40, 50))
    if is_broken:
        miscompiled(monkeypatch, "KEYS > 1 && term.skipped_bits", "false", "u1")
    with emulated_gpus(tried=True) as machine:
        if is_broken:
            with pytest.warns(RuntimeWarning, match="using the CPU.*wrong pixels.*doctor"):
                mc.erosion(image)
            with pytest.raises(RuntimeError, match="wrong pixels"):
                mc.erosion(image, device="cuda")
        for _ in range(2):
            assert_same(mc.erosion(image), mc.erosion(image, device="cpu"))
        assert len(machine.launches) == (2 if is_broken else 4)
