"""A tiny run on a GPU, before it is trusted with anyone's pixels."""

import numpy as np

from morphchain.engines.cuda.engine import run_on_gpu
from morphchain.engines.tiled import run_in_tiles
from morphchain.geometry.recipe import Term
from morphchain.program.interpreter import interpret
from morphchain.program.table import Border, Mode, Op, Program, Stencil

# A border, shifts within a word and across rows, a barrier between stencils, and saturation.
_PROGRAM = Program(
    (
        Stencil(Op.EXTEND, (Term(0, (0, 0)),), Border(Mode.REFLECT)),
        Stencil(Op.MIN, (Term(1, (-2, 1)), Term(1, (0, -3)), Term(1, (1, 2)))),
        Stencil(Op.MAX, (Term(2, (-1, -1)), Term(2, (3, 0)))),
        Stencil(Op.SUBTRACT, (Term(1, (0, 0)), Term(3, (0, 0)))),
    )
)


def gives_right_pixels(gpu: int) -> bool:
    """Against the interpreter, which unlike the CPU engine needs no compiling."""
    image = np.random.default_rng(0).integers(0, 256, (23, 61), np.uint8)
    result = np.empty_like(image)
    run_on_gpu(
        lambda engine: run_in_tiles(engine, _PROGRAM, image, result, image.dtype),
        image.size,
        gpu,
        True,
    )
    return np.array_equal(result, interpret(_PROGRAM, image))
