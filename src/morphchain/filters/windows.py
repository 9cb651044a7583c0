"""Runs window operators on images."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from morphchain.decomposition.checks import whole_number
from morphchain.engines.arrays import kernel_dtype
from morphchain.engines.iteration import Repetition
from morphchain.engines.views import Array
from morphchain.filters.borders import GRAY_MODES, check_mode
from morphchain.filters.call import Call, setting_for
from morphchain.operators.compiling import diagram_of
from morphchain.operators.diagram import LimitError
from morphchain.operators.evaluation import keeps
from morphchain.operators.formula import Formula, Table, stages
from morphchain.operators.operator import Operator
from morphchain.program.lowering import Builder
from morphchain.program.table import Op, Program
from morphchain.program.windows import Note, NotIncreasingError, WindowWriter

MODES = tuple(mode for mode in GRAY_MODES if mode != "ignore")
# Short operators run several times a pass, or starting it would cost more than its steps.
_STEPS_A_PASS = 27


def run_once(call: Call, operator: Operator, mode: str, cval: float = 0) -> Array:
    return call.run(_program(call, operator, mode, cval), kernel_dtype(call.dtype))


def run_until_stable(
    call: Call, operator: Operator, max_num_iter: int | None, mode: str, cval: float = 0
) -> Array:
    limit = None if max_num_iter is None else whole_number(max_num_iter, "max_num_iter")
    program = _program(call, operator, mode, cval)
    formula = operator._formula
    ends = keeps(formula, False) or keeps(formula, True)
    seamless = ends and sum(step.op is Op.EXTEND for step in program.steps) == 1
    stride = max(_STEPS_A_PASS // len(program.steps), 1) if seamless else 1
    strides = _program(call, Operator(_repeated(formula, stride), operator._ndim), mode, cval)
    return call.run(program, kernel_dtype(call.dtype), Repetition(limit, ends, stride, strides))


@lru_cache(maxsize=256)
def _repeated(formula: Formula, times: int) -> Formula:
    return stages([formula] * times) if times > 1 else formula


def _program(call: Call, operator: Operator, mode: str, cval: float) -> Program:
    check_mode(mode, cval, MODES)
    if operator._ndim not in (None, len(call.axes)):
        problem = f"the operator is {operator._ndim}-D, but is to span {len(call.axes)} axes"
        raise ValueError(f"{problem}. Name the axes that it spans with axes= or channel_axis=")
    axes = tuple(call.order.index(axis) for axis in call.axes)
    return lower(operator._formula, axes, call.image.ndim, mode, cval, call.dtype)[0]


@lru_cache(maxsize=256, typed=True)
def lower(
    formula: Formula, axes: tuple[int, ...], ndim: int, mode: str, cval: float, dtype: np.dtype[Any]
) -> tuple[Program, list[Note]]:
    def written(formula: Formula) -> tuple[Program, list[Note]]:
        builder = Builder(setting_for(ndim, mode, cval, dtype, roomy=True))
        writer = WindowWriter(builder, axes)
        writer.write(formula)
        return builder.program(), writer.notes

    try:
        return written(formula)
    except NotIncreasingError:
        # Complements may cancel over several stages, which then run as one window.
        with suppress(LimitError):
            return written(Table(diagram_of(formula)))
        raise
