"""Compiles and launches generated kernels. They need no table, so a launch uploads nothing."""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.gpu import by_value, load_cupy, once
from morphchain.compiling.gpu_errors import translated
from morphchain.engines.cuda import runtime
from morphchain.engines.cuda.engine import CudaEngine
from morphchain.engines.cuda.generating import costs, text
from morphchain.engines.cuda.generating.lanes import MOST_AXES, Access, Lane
from morphchain.engines.cuda.generating.passes import THREADS, Pass
from morphchain.engines.cuda.hardware import SCHEDULERS, WARP
from morphchain.engines.operands import Operand
from morphchain.engines.packed import stored
from morphchain.program.parts import Part
from morphchain.program.table import Program
from morphchain.tiling.boxes import Array

_LARGEST_INDEX = 1 << 29  # Indices, the strides of rows and the lanes' places have 32 bits.
# A GPU that drives a display kills a launch after a few seconds.
_INSTRUCTIONS_A_LAUNCH = 1 << 28  # for each multiprocessor


class Kernel(NamedTuple):
    """A pass that is compiled for one GPU."""

    one_pass: Pass
    function: Any
    registers: int


Kernels = dict[Part, Kernel]  # of a Program, in order


def compiled(one_pass: Pass, gpu: int) -> Kernel:
    """Compile a pass for this GPU, which must be the current one, or load it from CuPy's cache."""
    with translated(f"CuPy cannot compile for GPU {gpu}", everything=True):
        function = _function(text.source(one_pass), gpu)
        return Kernel(one_pass, function, function.num_regs)


@once
def _function(source: str, gpu: int) -> Any:
    """Compile a source. Its module is never unloaded, since a CUDA graph may launch it."""
    module = load_cupy().RawModule(code=source, options=runtime.OPTIONS)
    return module.get_function(text.KERNEL_NAME)


class GeneratedEngine(CudaEngine):
    """The `Engine` that runs one Program by its generated kernels, and interprets any other."""

    def __init__(
        self, program: Program, kernels: Kernels, gpu: int, intermediate_bytes: int
    ) -> None:
        super().__init__(gpu, intermediate_bytes)
        self._program = program
        self._kernels = kernels

    def parts(self, program: Program, dtype: np.dtype[Any]) -> list[Part]:
        if program is self._program:
            return list(self._kernels)
        return super().parts(program, dtype)

    def run(self, part: Part, operands: Sequence[Operand], target: Array) -> None:
        kernel = self._kernels.get(part)
        # One misaligned access would end all use of CUDA in the process, so each launch is checked.
        if kernel is None or not _suits(kernel.one_pass, operands, target):
            super().run(part, operands, target)
            return
        multiprocessors = runtime.chip(self._gpu).multiprocessors
        layout = costs.bands(kernel.one_pass, target.shape, kernel.registers, multiprocessors)
        arrays = [_described(target, (0,) * target.ndim)]
        arrays += [_described(operand.array, operand.shift) for operand in operands]
        instructions_a_block = SCHEDULERS * layout.turns * kernel.one_pass.instructions
        most_blocks = multiprocessors * max(int(_INSTRUCTIONS_A_LAUNCH / instructions_a_block), 1)
        for first_block in range(0, layout.blocks, most_blocks):
            blocks = min(most_blocks, layout.blocks - first_block)
            numbers = map(np.int32, (layout.rows, layout.runs, first_block))
            kernel.function((blocks,), (THREADS,), (*arrays, *numbers))


def _described(array: Array, start: Sequence[int]) -> NDArray[Any]:
    """Make a kernel's `Array` argument, as in `arrays.cuh`."""
    words = [stored(array).data.ptr]
    for axis in zip(array.shape, array.strides, start, strict=True):
        words += axis
    words += [0] * 3 * (MOST_AXES - array.ndim)
    return by_value(np.array(words, np.int64))


def has_aligned_runs(array: Array, pixels: int) -> bool:
    """Tell whether each row of a GPU's array is whole runs of so many pixels, which are aligned."""
    itemsize = array.dtype.itemsize
    if array.shape[-1] % pixels or array.strides[-1] != itemsize:
        return False
    axes = zip(array.shape[:-1], array.strides, strict=False)
    distances = [array.data.ptr, *(stride for size, stride in axes if size > 1)]
    return not any(distance % (pixels * itemsize) for distance in distances)


def _suits(one_pass: Pass, operands: Sequence[Operand], target: Array) -> bool:
    """Tell whether the arrays lie as the kernel takes for granted."""
    lane = one_pass.schedule.lane
    runs = target.shape[-1] // lane.pixels
    if prod(target.shape[:-1]) * (runs + WARP) > 4 * _LARGEST_INDEX:
        return False
    if not _allows(one_pass.target_access, target, 0, lane):
        return False
    inputs = zip(one_pass.input_accesses, operands, strict=True)
    return all(_allows(access, array, shift[-1], lane) for access, (array, shift, _) in inputs)


def _allows(access: Access, array: Array, first_column: int, lane: Lane) -> bool:
    if max(*array.shape, *map(abs, array.strides[-2:])) > _LARGEST_INDEX:
        return False
    if access.is_whole and first_column % lane.pixels:
        return False
    return access is not Access.RUNS or has_aligned_runs(array, lane.pixels)
