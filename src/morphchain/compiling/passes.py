"""Numba's compiler without the work that our code does not need, which is a fifth of its time.

This leans on Numba's private names. Where one has changed, Numba does all of its usual work, and
`tests/compiling/test_passes.py` says so.
"""

from contextlib import suppress
from functools import partial
from typing import Any

from morphchain.compiling.numba_internals import Compiler

# For `with`, closures, `raise`, `literally`, expressions on whole arrays, and parallel loops.
NEEDLESS = {
    *("WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "RewriteDynamicRaises"),
    *("FindLiterallyCalls", "LiteralUnroll", "LiteralPropagationSubPipelinePass"),
    *("InlineOverloads", "NopythonRewrites", "DumpParforDiagnostics"),
}
_FINISHING = "_optimize_final_module", "_finalize_final_module", "_finalized"
_WRAPPER = "_ZN7cpython"  # starts the name of the code that unpacks Python's arguments


class KernelCompiler(Compiler or object):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        with suppress(AttributeError, TypeError, ValueError):
            (manager,) = pipelines
            manager.passes = [each for each in manager.passes if each[0].__name__ not in NEEDLESS]
            manager.finalize()
        with suppress(AttributeError, TypeError):
            state = self.state
            library = state.targetctx.codegen().create_library(state.func_id.func_qualname)
            library.enable_object_caching()
            library.add_ir_module = partial(_add, library.add_ir_module)
            state.library = library
        return pipelines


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
        pipelines = super().define_pipelines()
        with suppress(AttributeError):
            library = self.state.library
            context = self.state.targetctx.subtarget()
            if all(hasattr(library, name) for name in _FINISHING) and context.get_executable:
                library._optimize_final_module = lambda: None
                library._finalize_final_module = partial(setattr, library, "_finalized", True)
                # Numba knows each variant by a built-in function of its own, which nothing calls.
                context.get_executable = lambda *_: object().__sizeof__
                self.state.targetctx = context
        return pipelines


def option_for(compiler: type[KernelCompiler]) -> dict[str, Any]:
    """Gives the keyword that makes Numba use it, if it can."""
    return {"pipeline_class": compiler} if hasattr(Compiler, "define_pipelines") else {}
