"""Numba's compiler without the work that our code does not need, which is a fifth of its time.

This leans on Numba's private names. `tests/compiling/test_passes.py` says if one has changed.
"""

from functools import partial
from typing import Any

from numba.core.compiler import Compiler

# For `with`, closures, `raise`, `literally`, expressions on whole arrays, and parallel loops.
NEEDLESS = {
    *("WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "RewriteDynamicRaises"),
    *("FindLiterallyCalls", "LiteralUnroll", "LiteralPropagationSubPipelinePass"),
    *("InlineOverloads", "NopythonRewrites", "DumpParforDiagnostics"),
}
_WRAPPER = "_ZN7cpython"  # starts the name of the code that unpacks Python's arguments


class KernelCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state = self.state
        library = state.targetctx.codegen().create_library(state.func_id.func_qualname)
        library.enable_object_caching()
        library.add_ir_module = partial(_add, library.add_ir_module)
        state.library, (manager,) = library, super().define_pipelines()
        manager.passes = [one for one in manager.passes if one[0].__name__ not in NEEDLESS]
        manager.finalize()
        return [manager]


def _add(add_module: Any, module: Any) -> None:
    """A wrapper is long, and runs once a call, so it is not worth optimising."""
    for function in module.functions:
        if function.name.startswith(_WRAPPER):
            function.attributes.add("noinline")
            function.attributes.add("optnone")
    add_module(module)


class HelperCompiler(KernelCompiler):
    """A helper is only ever inlined, so it needs no optimising by itself, and no machine code."""

    def define_pipelines(self) -> Any:
        pipelines, library = super().define_pipelines(), self.state.library
        if not hasattr(library, "_finalized"):  # a later Numba, which may take its time
            return pipelines
        library._optimize_final_module = lambda: None
        library._finalize_final_module = partial(setattr, library, "_finalized", True)
        self.state.targetctx = self.state.targetctx.subtarget()
        # Numba knows each variant by a built-in function of its own, which nothing calls here.
        self.state.targetctx.get_executable = lambda *_: object().__sizeof__
        return pipelines
