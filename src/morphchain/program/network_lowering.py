"""Writes a sorting network as a Program."""

from functools import lru_cache

from morphchain.geometry.recipe import Term, distinct
from morphchain.planning.networks import Wire
from morphchain.planning.ranks import Window
from morphchain.program.table import Border, Op, Program, Stencil


@lru_cache(maxsize=256)
def network_program(window: Window, border: Border) -> Program:
    (rows, comparisons), (*across, along) = window.network, window.reach

    def term(wire: Wire) -> Term:
        if wire.value >= len(rows):
            return Term(wire.value - len(rows) + 2, (*[0] * len(across), wire.shift))
        row = (at - centre for at, centre in zip(rows[wire.value], across, strict=True))
        return Term(1, (*row, wire.shift - along))

    extended = Stencil(Op.EXTEND, (Term(0, (0,) * window.cells.ndim),), border)
    stencils = (
        Stencil(Op.MAX if higher else Op.MIN, distinct([term(a), term(b)]))
        for higher, a, b, _ in comparisons
    )
    return Program((extended, *stencils))
