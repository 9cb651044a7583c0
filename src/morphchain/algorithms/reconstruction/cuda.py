"""Reconstruction on a GPU. For use while that GPU is the current device."""

from functools import lru_cache

import numpy as np

from morphchain.algorithms.shared.neighbours import Neighbourhood, adjacent
from morphchain.compiling.gpu import load_cupy
from morphchain.engines.arrays import kernel_dtype
from morphchain.engines.dispatch import Placement, execute
from morphchain.engines.iteration import Repetition
from morphchain.geometry.recipe import Term
from morphchain.program.table import Border, Mode, Op, Program, Stencil
from morphchain.tiling.boxes import Array

_DILATIONS_A_PASS = 8


def reconstruct(seed: Array, mask: Array, around: Neighbourhood, erodes: bool) -> bool:
    """In place, by geodesic dilations. Returns False if it gave up, as on a long spiral.

    A Program has one input, so the rows of the seed and the mask take turns in one array.
    """
    assert around.connectivity is not None
    both = load_cupy().empty((*seed.shape[:-1], 2, seed.shape[-1]), seed.dtype)
    both[..., 0, :], both[..., 1, :] = seed, mask
    result, dtype = load_cupy().empty_like(both), kernel_dtype(seed.dtype)
    once, strides = (
        _geodesic(both.ndim, around.ndim, around.connectivity, erodes, times)
        for times in (1, _DILATIONS_A_PASS)
    )
    repetition = Repetition(2 * sum(seed.shape[-around.ndim :]), True, _DILATIONS_A_PASS, strides)
    placement = Placement("cuda", None, None)
    execute(once, both, result, dtype, placement, repetition)
    execute(once, result, both, dtype, placement)
    seed[...] = both[..., 0, :]
    bits = np.dtype(f"u{seed.dtype.itemsize}")
    return not (both.view(bits) != result.view(bits)).any().item()


@lru_cache
def _geodesic(ndim: int, spanned: int, connectivity: int, erodes: bool, times: int) -> Program:
    """The border repeats the mask's row, which is therefore limited by itself, and stays."""
    spread, limit = (Op.MIN, Op.MAX) if erodes else (Op.MAX, Op.MIN)
    origin, to_mask = (0,) * ndim, (0,) * (ndim - 2) + (1, 0)
    offsets = [origin] + [
        (0,) * (ndim - spanned - 1) + (*across, 0, along)
        for *across, along in adjacent(spanned, connectivity).offsets.tolist()
    ]
    stencils = [Stencil(Op.EXTEND, (Term(0, origin),), Border(Mode.NEAREST))]
    for _ in range(times):
        stencils.append(Stencil(spread, tuple(Term(len(stencils), offset) for offset in offsets)))
        stencils.append(Stencil(limit, (Term(len(stencils), origin), Term(1, to_mask))))
    return Program(tuple(stencils))
