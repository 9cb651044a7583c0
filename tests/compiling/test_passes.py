"""Our shorter compiler fits the Numba that is installed."""

import numba
import numpy as np
from numba.core.compiler import Compiler

from morphchain.compiling import jit, passes


def passes_of(compiler):
    names = set()

    class Noting(compiler):
        def define_pipelines(self):
            (manager,) = super().define_pipelines()
            names.update(one.__name__ for one, _ in manager.passes)
            return [manager]

    assert numba.njit(pipeline_class=Noting)(lambda: 7)() == 7
    return names


def test_just_the_needless_passes_are_left_out():
    assert passes_of(Compiler) - passes_of(passes.KernelCompiler) == passes.NEEDLESS


def test_a_helper_gets_no_machine_code_and_a_kernel_still_gets_vectors():
    @jit.helper
    def add(pixels, step):
        for x in range(len(pixels)):
            pixels[x] += step

    function = numba.njit(**jit._OPTIONS)(lambda pixels: add(pixels, 3))
    function(pixels := np.arange(99))
    assert pixels.tolist() == list(range(3, 102))

    (helper,), (kernel,) = add.overloads.values(), function.overloads.values()
    assert kernel.library._compiled
    assert not helper.library._compiled
    assert " x i64>" in kernel.library.get_llvm_str()
    assert " x i64>" not in helper.library.get_llvm_str()
    assert "optnone" in kernel.library.get_llvm_str()
