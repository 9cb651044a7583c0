"""Every kernel variant compiles as CuPy would compile it, with no driver."""

import numpy as np
import pytest
from emulator import nvrtc_build

from morphchain.engines.cuda import runtime

pytestmark = pytest.mark.nvrtc


def variants():
    """Outside the sweep, every dtype meets sm_86, and in turn one of the other architectures."""
    others = [60, 75, 90, 120]
    for number, dtype in enumerate(runtime.PIXEL_KINDS):
        for architecture in (86, *others):
            is_usual = architecture in (86, others[number % len(others)])
            yield pytest.param(dtype, architecture, marks=() if is_usual else pytest.mark.sweep)


@pytest.mark.parametrize(("dtype", "architecture"), list(variants()))
def test_kernels_compile_cleanly(dtype, architecture):
    compiled = nvrtc_build.build(runtime.source(np.dtype(dtype)), runtime.OPTIONS, architecture)
    assert "warning #" not in compiled.report
    assert ".ftz" not in compiled.ptx, "float32 denormals would be flushed"
    assert "0 bytes spill" in compiled.report
    assert compiled.local_bytes == 0


def test_the_check_for_flushed_denormals_can_fail():
    code = 'extern "C" __global__ void lower(float* a) { a[0] = fminf(a[0], a[1]); }'
    assert ".ftz" in nvrtc_build.build(code, runtime.OPTIONS, 75).ptx
