"""Operators that thin shapes and read their skeletons. Each is built when first needed."""

from collections.abc import Callable
from functools import cache, reduce
from operator import or_, rshift
from typing import Any

import numpy as np

from morphchain.diagrams.compiling import diagram_of_table
from morphchain.diagrams.formula import Table, moved
from morphchain.diagrams.patterns import rotations
from morphchain.geometry.recipe import Mask
from morphchain.operators.language import from_function, hit_or_miss, identity, rank
from morphchain.operators.operator import Operator

Ring = list[bool]  # the eight neighbours, anticlockwise from the east
_RING = (1, 0, 0, 0, 1, 2, 2, 2), (2, 2, 1, 0, 0, 0, 1, 2)
_BITS = 1 << np.arange(9).reshape(3, 3)
_SHELL = np.arange(27).reshape(3, 3, 3) != 13  # a voxel's neighbours


def _foreground_where(rule: Callable[[Ring], bool]) -> Operator:
    return from_function(np.ones((3, 3)), lambda cells: cells[1, 1] and rule(cells[_RING].tolist()))


def _runs(ring: Any) -> Any:
    """How many separate arcs of foreground the ring has."""
    return sum(ring[i] > ring[i - 1] for i in range(8))


@cache
def guo_hall() -> Operator:
    """Both halves of an iteration of Guo and Hall (1989), the second turned by 180°."""

    def removes(x: Ring) -> bool:
        crossings = sum(not x[i] and (x[i + 1] or x[i - 6]) for i in (0, 2, 4, 6))
        pairs = min(sum(x[i] or x[i - 1] for i in range(start, 8, 2)) for start in (0, 1))
        return crossings == 1 and pairs in (2, 3) and not (x[0] and (x[1] or x[2] or not x[7]))

    first = _foreground_where(lambda ring: not removes(ring))
    return first >> _foreground_where(lambda ring: not removes(ring[4:] + ring[:4]))


# Where scikit-image's skeletonize departs from Zhang and Suen's rule, as its results show: the
# neighbourhoods that it removes in neither half, only the first, only the second, or both.
_DEPARTURES = {
    (): "000/010/011 100/110/000",
    (0,): "011/010/000 001/011/000 011/011/000 011/110/000 010/110/100 011/110/100 "
    "110/010/000 110/011/000 110/110/000 100/110/010",
    (1,): "000/011/001 010/011/001 000/011/011 000/010/110 000/011/110 001/011/110 "
    "000/110/011 000/110/100 000/110/110",
    (0, 1): "010/011/000 000/011/010 010/110/000 000/110/010",
}


@cache
def zhang_suen_tables() -> Mask:
    """For each half of an iteration of Zhang and Suen (1984), as scikit-image has it, whether the
    middle pixel stays. An index has the nine pixels as its bits, with the top left one lowest.
    """
    windows = np.arange(512)[:, None, None] & _BITS != 0
    tables = np.empty((2, 512), bool)
    for half, cells in enumerate((windows, windows[:, ::-1, ::-1])):
        ring = cells[:, *_RING].T
        east, north, west, south = ring[::2]
        is_simple = (ring.sum(0) >= 2) & (ring.sum(0) <= 6) & (_runs(ring) == 1)
        tables[half] = cells[:, 1, 1] & (~is_simple | east & south & (north | west))
    for halves, texts in _DEPARTURES.items():
        for text in texts.split():
            tables[:, int(text.replace("/", "")[::-1], 2)] = 0 not in halves, 1 not in halves
    return tables


# For each half, the order of the pixels that sifting finds. It would take longer than 1,000 crops.
_SIFTED_ORDERS = (3, 2, 5, 6, 0, 7, 1, 8, 4), (0, 1, 6, 2, 7, 3, 8, 5, 4)


@cache
def zhang_suen() -> Operator:
    def half_iteration(table: Mask, order: tuple[int, ...]) -> Operator:
        indices = (np.arange(512)[:, None] >> np.arange(9) & 1) @ _BITS.take(order)
        offsets = [moved(divmod(pixel, 3), (-1, -1)) for pixel in order]
        return Operator(Table(diagram_of_table(offsets, table[indices])), 2)

    return reduce(rshift, map(half_iteration, zhang_suen_tables(), _SIFTED_ORDERS))


@cache
def homotopic_thinning() -> Operator:
    """One full turn of the 4-homotopic thinning of Madeira et al. (1999), section 5.3."""
    return reduce(rshift, (identity & ~hit_or_miss(p) for p in rotations("000/x1x/111", 45)))


@cache
def homotopic_thickening() -> Operator:
    """The same thinning, of the background."""
    return reduce(rshift, (identity | hit_or_miss(p) for p in rotations("111/x0x/000", 45)))


@cache
def endpoints(ndim: int = 2) -> Operator:
    if ndim == 3:
        return identity & rank(_SHELL, 1) & ~rank(_SHELL, 2)
    return reduce(or_, map(hit_or_miss, rotations("000/010/x10", 45)))


@cache
def pruning(ndim: int = 2) -> Operator:
    return identity & ~endpoints(ndim)


@cache
def branchpoints(ndim: int = 2) -> Operator:
    if ndim == 3:
        return identity & rank(_SHELL, 3)

    def branches(ring: Ring) -> bool:
        # Diagonals can cross in a 2×2 block, each of whose pixels sees the other three as one arc.
        in_block = any(ring[i - 2] and ring[i - 1] and ring[i] for i in (0, 2, 4, 6))
        return bool(_runs(ring) + in_block >= 3)

    return _foreground_where(branches)
