"""What a Program means, in plain NumPy. The engines must give the same pixels."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.program.table import Border, Mode, Op, Program, Stencil, extremes

_NUMPY_MODES: dict[Mode, Any] = {
    Mode.NEAREST: "edge",
    Mode.REFLECT: "symmetric",
    Mode.MIRROR: "reflect",
    Mode.WRAP: "wrap",
}


def interpret(program: Program, image: NDArray[Any]) -> NDArray[Any]:
    """Evaluates every stencil on a canvas so wide that what rolls round its rim is never used."""
    reaches = [np.zeros(image.ndim, int)]
    for stencil in program.stencils:
        reaches.append(
            np.max([reaches[t.source] + np.abs(t.offset) for t in stencil.terms], axis=0)
        )
    halos = [(int(reach), int(reach)) for reach in reaches[-1]]
    inside = tuple(slice(m, m + size) for (m, _), size in zip(halos, image.shape, strict=True))
    axes = tuple(range(image.ndim))

    values = [np.pad(image, halos)]
    for stencil in program.stencils:
        terms = [np.roll(values[t.source], [-n for n in t.offset], axes) for t in stencil.terms]
        terms = [
            _lifted(value, t.height, stencil.op)
            for value, t in zip(terms, stencil.terms, strict=True)
        ]
        if stencil.border is not None:
            values.append(_extend(terms[0][inside], halos, stencil.border))
        elif stencil.op is Op.FILL:
            values.append(np.where(terms[-1] != 0, terms[-1], reduce(np.maximum, terms[:-1])))
        elif stencil.op is Op.SELECT:
            values.append(_select(stencil, terms))
        else:
            values.append(reduce(_OPERATIONS[stencil.op], terms))
    return values[-1][inside]


def _extend(image: NDArray[Any], halos: list[tuple[int, int]], border: Border) -> NDArray[Any]:
    if border.mode is Mode.CONSTANT:
        return np.pad(image, halos, constant_values=image.dtype.type(border.fill))
    indices = (
        np.pad(np.arange(size), halo, _NUMPY_MODES[border.mode])
        for size, halo in zip(image.shape, halos, strict=True)
    )
    return np.asarray(image[np.ix_(*indices)])


def _select(stencil: Stencil, terms: list[NDArray[Any]]) -> NDArray[Any]:
    values = [np.full_like(terms[0], extreme) for extreme in extremes(terms[0].dtype)]
    for term, low, high in stencil.nodes:
        if terms[0].dtype.kind == "b":
            values.append(np.where(terms[term], values[high], values[low]))
        else:
            values.append(np.maximum(values[low], np.minimum(terms[term], values[high])))
    return values[-1]


def _lifted(value: NDArray[Any], height: float, op: Op) -> NDArray[Any]:
    return _subtract(value, height if op is Op.MIN else -height) if height else value


def _subtract(a: NDArray[Any], b: NDArray[Any] | float) -> NDArray[Any]:
    if a.dtype.kind == "f":
        with np.errstate(all="ignore"):
            return np.asarray(a - b)
    low, high = extremes(a.dtype)
    exact = a.astype(object) - (b.astype(object) if isinstance(b, np.ndarray) else int(b))
    return np.asarray(np.clip(exact, low, high), a.dtype)


_OPERATIONS: dict[Op, Any] = {
    Op.MIN: np.minimum,
    Op.MAX: np.maximum,
    Op.AGREE: lambda a, b: a * (a == b),
    Op.SUBTRACT: _subtract,
    Op.XOR: np.logical_xor,
}
