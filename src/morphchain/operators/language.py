"""The operators that formulas start from."""

from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np

from morphchain.arguments.footprints import read_mask
from morphchain.checks import real_array, whole_number
from morphchain.diagrams.compiling import diagram_of_table
from morphchain.diagrams.diagram import Diagram, LimitError
from morphchain.diagrams.formula import IDENTITY, AtLeast, Formula, Not, Table, moved, parallel
from morphchain.diagrams.patterns import Pattern, read_pattern
from morphchain.diagrams.sifting import sifted
from morphchain.geometry.recipe import Mask, Offset, points
from morphchain.operators.operator import Operator

MOST_TABLE_CELLS = 20
MOST_FUNCTION_CELLS = 18

identity = Operator(IDENTITY, None)


def _corner(mask: Mask) -> Offset:
    return tuple(-(size // 2) for size in mask.shape)


def _constant(value: bool) -> Table:
    return Table(Diagram((), (), int(value)))


def erode(footprint: Any) -> Operator:
    """True where the footprint fits inside the foreground, like `binary_erosion`.

    Parameters
    ----------
    footprint : array or Chain

    Examples
    --------
    >>> len(erode(np.ones((3, 3))).bdd())
    9
    """
    mask = read_mask(footprint)
    return Operator(AtLeast(mask, _corner(mask), int(mask.sum())), mask.ndim)


def dilate(footprint: Any) -> Operator:
    """The footprint stamped on every foreground pixel, like `binary_dilation`.

    Parameters
    ----------
    footprint : array or Chain

    Examples
    --------
    >>> dilate([[0, 1, 1]]).basis()
    [x1x, 1xx]
    """
    mask = read_mask(footprint)
    corner = tuple(-((size - 1) // 2) for size in mask.shape)
    return Operator(AtLeast(np.flip(mask), corner, 1), mask.ndim)


def rank(footprint: Any, k: int) -> Operator:
    """True where at least `k` cells of the footprint are. On a gray image, the k-th highest value.

    Parameters
    ----------
    footprint : array or Chain
    k : int
        From 1 to the number of cells.

    Examples
    --------
    >>> rank([[1, 1, 1]], 3).equivalent(erode([[1, 1, 1]]))
    True
    """
    mask = read_mask(footprint)
    if not 1 <= whole_number(k, "k", None) <= mask.sum():
        raise ValueError(f"k must be from 1 to the footprint's {mask.sum()} cells, not {k}")
    return Operator(AtLeast(mask, _corner(mask), int(k)), mask.ndim)


def median(footprint: Any) -> Operator:
    """True where at least half of the footprint is.

    Parameters
    ----------
    footprint : array or Chain

    Examples
    --------
    >>> len(median(np.ones((3, 3))).basis())
    126
    """
    return rank(footprint, (int(read_mask(footprint).sum()) + 1) // 2)


def _matching(pattern: Pattern) -> Formula:
    hit, miss = pattern
    parts: list[Formula] = [AtLeast(hit, _corner(hit), int(hit.sum()))] if hit.any() else []
    parts += [Not(AtLeast(miss, _corner(miss), 1))] if miss.any() else []
    return parallel("&", parts) if parts else _constant(True)


def hit_or_miss(pattern: Any, miss: Any = None) -> Operator:
    """True where the neighbourhood matches a pattern.

    Parameters
    ----------
    pattern : str or array
        Text has 1 for foreground, 0 for background and x for either, with / or a line break
        between rows and | between planes. An array has 1, 0 and NaN.
    miss : array, optional
        The cells that must be background. `pattern` is then the mask of those that must not.

    Examples
    --------
    >>> hit_or_miss("000/x1x/111").window.astype(int).tolist()
    [[1, 1, 1], [0, 1, 0], [1, 1, 1]]
    """
    read = read_pattern(pattern, miss)
    return Operator(_matching(read), read.hit.ndim)


def from_basis(intervals: Iterable[Any]) -> Operator:
    """True where the neighbourhood lies in any of the intervals (theorem 2.1).

    Parameters
    ----------
    intervals : iterable
        Of patterns, or of pairs `(lower, upper)` of masks such as `Operator.basis` returns.

    Examples
    --------
    >>> from_basis(["11x", "10x"]).basis()
    [1xx]
    """
    if isinstance(intervals, str):
        raise TypeError("intervals must be a list of patterns, not one")
    patterns = [_interval(interval, number) for number, interval in enumerate(intervals, 1)]
    if len(dimensions := {pattern.hit.ndim for pattern in patterns}) > 1:
        raise ValueError("intervals differ in their number of dimensions")
    formula = parallel("|", map(_matching, patterns)) if patterns else _constant(False)
    return Operator(formula, next(iter(dimensions), None))


def _interval(interval: Any, number: int) -> Pattern:
    try:
        if not isinstance(interval, tuple) or len(interval) != 2:
            return read_pattern(interval)
        lower, upper = (real_array(end, "an end") != 0 for end in interval)
        if lower.shape != upper.shape or (lower & ~upper).any():
            raise ValueError("its lower end must lie within its upper end, and have its shape")
        return Pattern(lower, ~upper)
    except ValueError as error:
        raise ValueError(f"interval {number}: {error}") from None


def _table_window(window: Any, most: int) -> Mask:
    mask = read_mask(window, "window")
    if mask.sum() > most:
        raise LimitError(f"window has {mask.sum()} cells, and all cases can be listed for {most}")
    return mask


def from_table(window: Any, table: Any, *, order: Literal["F", "C"] = "F") -> Operator:
    """The operator with this look-up table, by default as MATLAB's `bwlookup` reads it.

    Parameters
    ----------
    window : array
        A mask of up to 20 cells. For an even size its origin lies before the middle, as in MATLAB.
    table : array
        `table[n]` is the result where the window's cell `i` is bit `i` of `n`.
    order : {"F", "C"}
        Whether the cells are counted down the columns, or along the rows.

    Examples
    --------
    >>> from_table(np.ones((2, 2)), np.arange(16) == 15).basis()
    [xxx/x11/x11]
    """
    mask, outputs = _table_window(window, MOST_TABLE_CELLS), real_array(table, "table").ravel()
    if order not in ("F", "C"):
        raise ValueError(f'order must be "F" or "C", not {order!r}')
    if len(outputs) != 1 << int(mask.sum()):
        raise ValueError(
            f"table has {len(outputs)} entries, but the window needs {1 << int(mask.sum())}"
        )
    cells = points(mask) if order == "C" else [cell[::-1] for cell in points(mask.T)]
    corner = tuple(-((size - 1) // 2) for size in mask.shape)
    offsets = [moved(cell, corner) for cell in cells]
    return Operator(Table(sifted(diagram_of_table(offsets, outputs != 0))), mask.ndim)


def from_function(window: Any, f: Callable[[Mask], Any]) -> Operator:
    """The operator that a Python function describes. It is called once for every neighbourhood.

    Parameters
    ----------
    window : array
        A mask of up to 18 cells.
    f : callable
        Takes a bool array of the window's shape, False outside the window, and says True or False.

    Examples
    --------
    >>> from_function([[1, 1, 1]], lambda cells: cells.sum() >= 2).equivalent(median([[1, 1, 1]]))
    True
    """
    mask = _table_window(window, MOST_FUNCTION_CELLS)
    bits = 1 << np.arange(mask.sum())

    def result(case: int) -> bool:
        cells = np.zeros_like(mask)
        cells[mask] = case & bits
        return bool(f(cells))

    outputs = np.array([result(case) for case in range(1 << len(bits))])
    offsets = [moved(cell, _corner(mask)) for cell in points(mask)]
    return Operator(Table(sifted(diagram_of_table(offsets, outputs))), mask.ndim)
