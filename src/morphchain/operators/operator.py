"""The operator that users hold, combine and call."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from morphchain.arguments.axes import Axis
from morphchain.arguments.borders import OperatorMode
from morphchain.arguments.call import Call
from morphchain.diagrams import compiling
from morphchain.diagrams.bases import Demands, Interval, basis_of
from morphchain.diagrams.diagram import Diagram
from morphchain.diagrams.formula import AtLeast, Formula, Not, parallel, stages
from morphchain.geometry.centring import frame, framed
from morphchain.geometry.recipe import Mask, Offset, trimmed
from morphchain.operators import running


class Operator:
    """A rule that gives each pixel from the pixels in a window around it.

    Make one with the functions of `morphchain.operators`, and combine them: `a & b`, `a | b`,
    `a ^ b` and `~a` pixel by pixel, and `a >> b` for "a, then b". In Python `~` binds tightest,
    then `>>`, `&`, `^` and `|`.

    Examples
    --------
    >>> from morphchain.operators import erode, identity
    >>> outline = identity & ~erode(np.ones((3, 3)))
    >>> outline(np.ones((3, 3), bool)).astype(int).tolist()
    [[1, 1, 1], [1, 0, 1], [1, 1, 1]]
    """

    def __init__(self, formula: Formula, ndim: int | None) -> None:
        self._formula = formula
        self._ndim = ndim  # None suits any

    @property
    def _rule(self) -> running.Rule:
        return running.Rule(self._formula, self._ndim)

    def _common_ndim(self, other: "Operator") -> int | None:
        if not isinstance(other, Operator):
            raise TypeError(f"an operator combines with another, not with {type(other).__name__}")
        if self._ndim and other._ndim and self._ndim != other._ndim:
            raise ValueError(f"cannot combine a {self._ndim}-D operator with a {other._ndim}-D one")
        return self._ndim or other._ndim

    def _beside(self, symbol: Literal["&", "|", "^"], other: "Operator") -> "Operator":
        ndim = self._common_ndim(other)
        return Operator(parallel(symbol, [self._formula, other._formula]), ndim)

    def __and__(self, other: "Operator") -> "Operator":
        return self._beside("&", other)

    def __or__(self, other: "Operator") -> "Operator":
        return self._beside("|", other)

    def __xor__(self, other: "Operator") -> "Operator":
        return self._beside("^", other)

    def __invert__(self) -> "Operator":
        formula = self._formula
        return Operator(formula.part if isinstance(formula, Not) else Not(formula), self._ndim)

    def __rshift__(self, other: "Operator") -> "Operator":
        ndim = self._common_ndim(other)
        return Operator(stages([self._formula, other._formula]), ndim)

    def __bool__(self) -> bool:
        raise TypeError("an operator is neither true nor false: write &, | and ~ for and, or, not")

    def __repr__(self) -> str:
        return f"<{f'{self._ndim}-D ' if self._ndim else ''}Operator: see morphchain.explain>"

    def _full(self, offset: Offset) -> Offset:
        return offset or (0,) * (self._ndim or 2)

    @property
    def window(self) -> Mask:
        """The pixels that the result truly depends on, in an array whose centre is the origin."""
        if isinstance(self._formula, AtLeast):
            mask, skipped = trimmed(self._formula.mask)
            return framed(mask, tuple(np.add(self._formula.corner, skipped).tolist()), None, False)
        return self._drawn(list(self.bdd().variables), self._frame(self.bdd().variables))

    def _frame(self, offsets: Any) -> tuple[int, ...]:
        reach = np.abs([self._full(()), *map(self._full, offsets)]).max(axis=0)
        return frame((2 * reach + 1).tolist(), tuple((-reach).tolist()), None)

    def _drawn(self, offsets: list[Offset], shape: tuple[int, ...]) -> Mask:
        mask = np.zeros(shape, bool)
        for offset in map(self._full, offsets):
            mask[tuple(at + size // 2 for at, size in zip(offset, shape, strict=True))] = True
        return mask

    def basis(self) -> list[Interval]:
        """The maximal intervals of neighbourhoods that give True, in the window's shape."""
        basis = basis_of(self._formula)
        shape = self._frame({at for demands in basis for at, _ in demands})

        def interval(demands: Demands) -> Interval:
            hit, miss = (
                [at for at, value in demands if value == wanted] for wanted in (True, False)
            )
            return Interval(self._drawn(hit, shape), ~self._drawn(miss, shape))

        return list(map(interval, sorted(basis, key=sorted)))

    def bdd(self) -> Diagram:
        """The reduced ordered decision diagram of the whole operator, in a searched order."""
        diagram = compiling.diagram_of(self._formula)
        return replace(diagram, variables=tuple(map(self._full, diagram.variables)))

    def equivalent(self, other: "Operator") -> bool:
        """Whether both give the same result for every neighbourhood, away from the border."""
        self._common_ndim(other)
        return compiling.equivalent(self._formula, other._formula)

    def __call__(
        self,
        image: Any,
        *,
        mode: OperatorMode = "constant",
        cval: float = 0,
        out: Any = None,
        axes: Any = None,
        channel_axis: Axis | None = None,
        device: str = "auto",
        workers: int | None = None,
    ) -> Any:
        """Applies the operator to a bool image or, if it is increasing, to a gray one.

        The keywords are those of `morphchain.erosion`, without the mode "ignore". Each stage gets
        the border rule, and by default what lies outside is 0.
        """
        call = Call(image, out, axes, channel_axis, device, workers)
        return running.run_once(call, self._rule, mode, cval)

    def until_stable(
        self,
        image: Any,
        max_num_iter: int | None = None,
        *,
        mode: OperatorMode = "constant",
        cval: float = 0,
        out: Any = None,
        axes: Any = None,
        channel_axis: Axis | None = None,
        device: str = "auto",
        workers: int | None = None,
    ) -> Any:
        """Applies the operator until nothing changes, or `max_num_iter` times.

        Without a limit, an image that comes round again with no end raises a ValueError.
        """
        call = Call(image, out, axes, channel_axis, device, workers)
        return running.run_until_stable(call, self._rule, max_num_iter, mode, cval)
