"""Sorting networks that pick one rank of a window, and share work between neighbouring pixels.

After Adams (2021). A *column* is the window's cells at one place along the last axis. Each kind of
column is sorted once for all the windows that hold it, and so are pairs that recur. Lists are
merged by Batcher's odd-even method, and whatever cannot be the wanted rank is dropped on the way.
"""

from collections import Counter, defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np

from morphchain.geometry.recipe import Mask, Offset


class Wire(NamedTuple):
    value: int  # the rows come first, and then the comparisons
    shift: int  # along the last axis


class Comparison(NamedTuple):
    takes_higher: bool
    a: Wire
    b: Wire
    stage: int  # only what an earlier stage has made is read with a shift


class Network(NamedTuple):
    """Indices count from the window's corner. The last comparison is the result."""

    rows: tuple[Offset, ...]  # of the window, by their indices along all axes but the last
    comparisons: tuple[Comparison, ...]


Sorted = tuple[Wire, ...]
Placed = tuple[int, Sorted]  # a sorted list, and its shift


def network_for(cells: Mask, rank: int) -> Network:
    """For a window of two cells or more."""
    rows = [index for index in np.ndindex(cells.shape[:-1]) if cells[index].any()]
    builder = _Builder(len(rows))
    columns = [
        frozenset(number for number, row in enumerate(rows) if cells[row][x])
        for x in range(cells.shape[-1])
    ]
    for column in sorted(set(filter(None, columns)), key=lambda one: (len(one), sorted(one))):
        builder.sort(column)
    placed = [(x, builder.sort(column)) for x, column in enumerate(columns) if column]
    while pairs := _most_common_pairs(placed):
        builder.stage += 1
        (left, first), (right, second) = pairs[0]
        merged = builder.merge(first, _shifted(second, right - left))
        placed = [one for one in placed if not any(one in pair for pair in pairs)]
        placed = sorted(placed + [(pair[0][0], merged) for pair in pairs])
    builder.stage += 1
    result = builder.select([_shifted(wires, x) for x, wires in placed], rank)
    builder.comparisons.append(Comparison(False, result, result, builder.stage))
    return Network(tuple(rows), _needed(builder.comparisons, len(rows)))


def _shifted(wires: Sorted, by: int) -> Sorted:
    return tuple(Wire(value, shift + by) for value, shift in wires)


def _most_common_pairs(placed: list[Placed]) -> list[tuple[Placed, Placed]]:
    """Pairs of lists that are the same but for a shift, if there are two or more."""
    alike: dict[object, list[tuple[Placed, Placed]]] = defaultdict(list)
    for left, right in combinations(placed, 2):
        pairs = alike[left[1], right[1], right[0] - left[0]]
        if not any(left in pair for pair in pairs):
            pairs.append((left, right))
    most = max(alike.values(), key=len, default=[])
    return most if len(most) > 1 else []


class _Builder:
    def __init__(self, rows: int) -> None:
        self.stage, self._rows = 0, rows
        self.comparisons: list[Comparison] = []
        self._sorted: dict[frozenset[int], Sorted] = {frozenset(): ()}
        self._sorted |= {frozenset([row]): (Wire(row, 0),) for row in range(rows)}

    def sort(self, column: frozenset[int]) -> Sorted:
        """From a sorted half or more where there is one, as a disk's columns lie in each other."""
        if column not in self._sorted:
            part = max((one for one in self._sorted if one < column), key=len)
            if 2 * len(part) < len(column):
                part = frozenset(sorted(column)[: len(column) // 2])
            self._sorted[column] = self.merge(self.sort(part), self.sort(column - part))
        return self._sorted[column]

    def merge(self, a: Sorted, b: Sorted) -> Sorted:
        if not a or not b:
            return a + b
        if len(a) == len(b) == 1:
            return self._exchange(*a, *b)
        evens, odds = self.merge(a[::2], b[::2]), self.merge(a[1::2], b[1::2])
        pairs = min(len(odds), len(evens) - 1)
        middle = (wire for i in range(pairs) for wire in self._exchange(odds[i], evens[i + 1]))
        return (evens[0], *middle, *odds[pairs:], *evens[pairs + 1 :])

    def select(self, lists: list[Sorted], rank: int) -> Wire:
        while len(lists) > 1:
            a, b, *others = sorted(lists, key=len)
            merged = self.merge(a, b)
            surely_below = max(rank - sum(map(len, others)), 0)
            lists, rank = [merged[surely_below : rank + 1], *others], rank - surely_below
        return lists[0][rank]

    def _exchange(self, a: Wire, b: Wire) -> Sorted:
        first = self._rows + len(self.comparisons)
        self.comparisons += (Comparison(higher, a, b, self.stage) for higher in (False, True))
        return Wire(first, 0), Wire(first + 1, 0)


def _needed(comparisons: list[Comparison], rows: int) -> tuple[Comparison, ...]:
    """Those that the last depends on, numbered anew."""
    readers = Counter([rows + len(comparisons) - 1])
    for value, comparison in reversed(list(enumerate(comparisons, rows))):
        if readers[value]:
            readers.update((comparison.a.value, comparison.b.value))
    kept = [value for value in sorted(readers) if value >= rows]
    number = {value: index for index, value in enumerate([*range(rows), *kept])}
    return tuple(
        Comparison(higher, Wire(number[a.value], a.shift), Wire(number[b.value], b.shift), stage)
        for higher, a, b, stage in (comparisons[value - rows] for value in kept)
    )
