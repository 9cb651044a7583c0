"""The best disks that have a 3×3 chain (Vanrell and Vitrià, 1997)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from morphchain.checks import whole_number
from morphchain.decomposition.bcodes import BCode
from morphchain.decomposition.chain import Chain
from morphchain.geometry.centring import SIZE_LIMIT, too_large
from morphchain.geometry.recipe import Heights, Offset, points


class Family(NamedTuple):
    """A concave prime factor in all its orientations, and what one round of them uses up."""

    factor: str
    straight: int  # steps of each side b
    diagonal: int  # steps of each side c


# Tables 2 and 3. No factor fits family 5 as printed, with b - 5a; this one needs b - 6a.
FAMILIES = {
    1: Family("111/010/010", 2, 0),
    2: Family("110/110/001", 2, 0),
    3: Family("100/011/010", 0, 1),
    4: Family("110/010/011", 2, 0),
    5: Family("111/110/010", 6, 2),
    6: Family("110/011/010", 2, 4),
    7: Family("111/100", 6, 0),
    8: Family("110/010/001", 2, 4),
    9: Family("110/001", 2, 2),
}
_LINES = [(0, 0), (0, 1)], [(0, 0), (1, 0)], [(0, 0), (1, 1)], [(0, 1), (1, 0)]


def hexadecagon_parameters(radius: int) -> tuple[int, int, int]:
    """The sides `(a, b, c)` of the 16-gon nearest to a circle, by least squares (algorithm 3.1).

    Eight sides take `a` knight's moves, four run straight for `b` steps, and four run diagonally
    for `c`, so that `radius = 3a + b/2 + c`.

    Parameters
    ----------
    radius : int

    Examples
    --------
    >>> hexadecagon_parameters(12)
    (2, 6, 3)
    """
    radius = whole_number(radius, "radius")
    if too_large((2 * radius + 1,) * 2):
        raise ValueError(f"radius {radius} is too large: {SIZE_LIMIT}")
    return _best_fit(radius)


@lru_cache
def _best_fit(radius: int) -> tuple[int, int, int]:
    errors = fitting_errors(radius)
    a, half_b = map(int, np.unravel_index(errors.argmin(), errors.shape))
    return a, 2 * half_b, radius - 3 * a - half_b


def fitting_errors(radius: int) -> Heights:
    """The paper's E for each `a` and `b/2`: squared distances to the circle over a quarter."""
    x = np.arange(radius + 1.0)
    sagitta = radius - np.sqrt(radius**2 - x**2)
    straight = np.cumsum(sagitta**2)
    gap = sagitta - x
    gaps, squared_gaps = np.cumsum(gap), np.cumsum(gap**2)

    errors = np.full((radius // 3 + 1, radius + 1), np.inf)
    knights = np.zeros(radius + 1)
    for a, row in enumerate(errors):
        half_b = np.arange(radius - 3 * a + 1)
        corner = half_b + 2 * a
        knights = knights[half_b]
        if a:  # equation 9
            knights += (sagitta[corner] - a) ** 2 + (sagitta[corner - 1] - a) ** 2
        last, drop = np.maximum(radius - a - 1, corner), half_b + a
        diagonal = squared_gaps[last] - squared_gaps[corner]
        diagonal += 2 * drop * (gaps[last] - gaps[corner]) + drop**2 * (last - corner)
        row[half_b] = 2 * straight[half_b] + 2 * knights + diagonal
    return errors


def hexadecagon(radius: int, family: int = 1) -> Chain:
    """The centred chain of the 16-gon nearest to a circle.

    This is a shape of its own, close to `disk(radius + 0.5)` and not equal to `disk(radius)`.

    Parameters
    ----------
    radius : int
    family : int
        Which of the paper's nine families of concave factors makes the knight's moves. All give
        the same shape, but only 1, 2 and 4 serve every radius.

    Examples
    --------
    >>> int(hexadecagon(7).to_footprint().sum())
    177
    """
    if whole_number(family, "family", None) not in FAMILIES:
        raise ValueError(f"family must be from 1 to 9, not {family}")
    a, b, c = hexadecagon_parameters(radius)
    chosen = FAMILIES[family]
    for side, length, used in (("b", b, chosen.straight), ("c", c, chosen.diagonal)):
        if length < used * a:
            raise ValueError(
                f"family {family} cannot serve radius {radius}: it needs {side} >= {used}a, and "
                f"(a, b, c) is {a, b, c}. Families 1, 2 and 4 can"
            )
    return chain_for(a, b, c, chosen)


def chain_for(a: int, b: int, c: int, family: Family) -> Chain:
    """Equations 11 and 12."""
    radius = 3 * a + b // 2 + c
    if not a:
        return BCode((radius, -b // 2), (b, c) * 4).decompose()
    counts = [b - family.straight * a] * 2 + [c - family.diagonal * a] * 2
    concave = [factor for factor in _orientations(family.factor) for _ in range(a)]
    convex = [line for line, count in zip(_LINES, counts, strict=True) for _ in range(count)]
    return Chain._at([*concave, *convex], (-radius, -radius))


def _orientations(drawing: str) -> list[tuple[Offset, ...]]:
    mask = np.array([list(row) for row in drawing.split("/")]) == "1"
    turned = (np.rot90(side, turns) for side in (mask, mask.T) for turns in range(4))
    return sorted({tuple(points(shape)) for shape in turned})
