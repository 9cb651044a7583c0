"""What the kernel's tasks cost, in the warp instructions that its PTX is counted to have.

The cycles are estimates, from a simulator. They choose layouts and devices, and never a pixel.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from morphchain.engines.cuda import selecting
from morphchain.engines.cuda.hardware import PixelUnits
from morphchain.program.parts import Part, split
from morphchain.program.table import Op, Program, Stencil

INSTRUCTIONS_A_CYCLE = 3  # that a busy multiprocessor issues
FEWEST_INSTRUCTIONS_A_CYCLE = 2.3  # that a simulator found over a whole launch
BYTES_A_CYCLE = 8  # a multiprocessor's share of global memory's bandwidth
BORDER = 70  # more instructions for a load in which some lane meets the end of a row
_CYCLES_AN_INSTRUCTION = 5  # of a single warp, which waits for each
_CYCLES_A_LOAD = 600
_HALO_AND_PASSES = 3  # the most by which they multiply the work, which large balls reach


class Cost(NamedTuple):
    """Of one task."""

    instructions: float
    cycles: float  # if nothing else ran


def of_stencil(stencil: Stencil, dtype: np.dtype[Any]) -> Cost:
    is_bool, size = dtype.kind == "b", dtype.itemsize
    comparing: float = 4 if is_bool else {1: 28, 2: 12}.get(size, 8 if dtype.kind == "f" else 4)
    if any(term.height for term in stencil.terms):
        comparing = comparing + 32 if dtype.kind == "f" else 2.5 * comparing
    shifted = sum(term.offset[-1] % PixelUnits.of(dtype).word > 0 for term in stencil.terms)
    instructions: float = 50 + 14 * len(stencil.terms) + 8 * shifted
    if stencil.op is Op.SELECT:
        instructions += selecting.method(stencil.nodes, dtype).selects * (16 + 3 * comparing)
    else:
        instructions += len(stencil.terms) * comparing
    return Cost(instructions, instructions * _CYCLES_AN_INSTRUCTION)


def of_transfer(ndim: int, dtype: np.dtype[Any], loads: bool) -> Cost:
    instructions = 70 + 22 * ndim + 25 * (dtype.kind == "b")
    return Cost(instructions, instructions * _CYCLES_AN_INSTRUCTION + _CYCLES_A_LOAD * loads)


def of_vector(part: Part, dtype: np.dtype[Any]) -> list[Cost]:
    """The tasks that take one vector through the whole part."""
    transfers = [of_transfer(len(part.halo), dtype, True)] * len(part.inputs)
    transfers.append(of_transfer(len(part.halo), dtype, False))
    return transfers * PixelUnits.of(dtype).transfers + [
        of_stencil(stencil, dtype) for stencil in part.stencils
    ]


@lru_cache(maxsize=256)
def most_cycles_a_pixel(program: Program, dtype: np.dtype[Any]) -> float:
    """Of a multiprocessor, on the safe side, without the time that choosing a layout takes."""
    tasks = (task for part in split(program) for task in of_vector(part, dtype))
    instructions = sum(task.instructions for task in tasks) / PixelUnits.of(dtype).vector
    return instructions * _HALO_AND_PASSES / FEWEST_INSTRUCTIONS_A_CYCLE
