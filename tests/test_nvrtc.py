"""Every kernel variant compiles as CuPy would compile it, with no driver."""

import re

import numpy as np
import pytest

from morphchain.engines.cuda import runtime

pytestmark = pytest.mark.nvrtc


def compile_with_nvrtc(code, architecture):
    """The PTX and the assembler's report."""
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy_backends.cuda.libs import nvrtc

    options = [
        *assemble_cupy_compiler_options(runtime.OPTIONS),
        "-ftz=true",
        "--device-as-default-execution-space",
        f"-arch=sm_{architecture}",
        "--ptxas-options=-v",
    ]
    program = nvrtc.createProgram(code, "kernels.cu", (), ())
    try:
        nvrtc.compileProgram(program, options)
        assert nvrtc.getCUBIN(program)
        return nvrtc.getPTX(program).decode(), nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    finally:
        nvrtc.destroyProgram(program)


@pytest.mark.parametrize("architecture", [60, 75, 86, 90, 120])
@pytest.mark.parametrize("dtype", runtime.PIXEL_KINDS)
def test_kernels_compile_cleanly(dtype, architecture):
    ptx, report = compile_with_nvrtc(runtime.source(np.dtype(dtype)), architecture)
    assert "warning #" not in report
    assert ".ftz" not in ptx, "float32 denormals would be flushed"
    local_bytes = re.findall(r"(\d+) bytes (?:stack frame|spill)", report)
    assert set(local_bytes) == {"0"}


def test_the_check_for_flushed_denormals_can_fail():
    code = 'extern "C" __global__ void lower(float* a) { a[0] = fminf(a[0], a[1]); }'
    assert ".ftz" in compile_with_nvrtc(code, 75)[0]
