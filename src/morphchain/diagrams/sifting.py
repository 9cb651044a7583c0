"""Searches for a good variable order: each variable in turn moves to its best level."""

from collections import Counter
from itertools import count

from morphchain.diagrams.diagram import Diagram, Node, flattened

# The search ends after visiting this many nodes, which takes a few tenths of a second.
_MOST_VISITS = 100_000
_MOST_GROWTH = 1.5


def sifted(diagram: Diagram) -> Diagram:
    levels = _Ordering(diagram)
    size = len(diagram) + 1
    while len(levels.nodes) < size:
        size = len(levels.nodes)
        for variable in sorted(levels.order, key=lambda variable: -len(levels.unique[variable])):
            if levels.visits < _MOST_VISITS:
                levels.sift(variable)
    place = {variable: level for level, variable in enumerate(levels.order)}
    nodes = {number: (place[v], low, high) for number, (v, low, high) in levels.nodes.items()}
    return flattened(
        nodes, diagram.root, [diagram.variables[variable] for variable in levels.order]
    )


class _Ordering:
    """A diagram in which neighbouring levels can be swapped in place."""

    def __init__(self, diagram: Diagram) -> None:
        self.order = list(range(len(diagram.variables)))
        self.nodes: dict[int, Node] = dict(enumerate(diagram.nodes, 2))
        self.unique: list[dict[tuple[int, int], int]] = [{} for _ in self.order]
        for number, (variable, low, high) in self.nodes.items():
            self.unique[variable][low, high] = number
        self.parents = Counter([diagram.root, *(child for n in diagram.nodes for child in n[1:])])
        self.fresh = count(len(diagram) + 2)
        self.visits = 0

    def sift(self, variable: int) -> None:
        level = self.order.index(variable)
        best = len(self.nodes), level
        for step, end in ((1, len(self.order) - 1), (-1, 0)):
            while level != end and self.visits < _MOST_VISITS:
                self.swap(min(level, level + step))
                level += step
                if len(self.nodes) < best[0]:
                    best = len(self.nodes), level
                elif len(self.nodes) > _MOST_GROWTH * best[0]:
                    break
            while level != best[1]:
                back = 1 if level < best[1] else -1
                self.swap(min(level, level + back))
                level += back

    def swap(self, level: int) -> None:
        upper, lower = self.order[level : level + 2]
        self.order[level : level + 2] = lower, upper
        self.visits += len(self.unique[upper]) + 1

        def cofactors(child: int) -> tuple[int, ...]:
            tests = child > 1 and self.nodes[child][0] == lower
            return self.nodes[child][1:] if tests else (child, child)

        for (low, high), number in list(self.unique[upper].items()):
            (a, b), (c, d) = cofactors(low), cofactors(high)
            if (a, c) != (b, d):
                del self.unique[upper][low, high]
                children = self._hold(upper, a, c), self._hold(upper, b, d)
                self.nodes[number] = (lower, *children)
                self.unique[lower][children] = number
                self._release(low)
                self._release(high)

    def _hold(self, variable: int, low: int, high: int) -> int:
        number = low if low == high else self.unique[variable].get((low, high))
        if number is None:
            number = self.unique[variable][low, high] = next(self.fresh)
            self.nodes[number] = variable, low, high
            self.parents.update((low, high))
        self.parents[number] += 1
        return number

    def _release(self, number: int) -> None:
        self.parents[number] -= 1
        if number > 1 and not self.parents[number]:
            variable, low, high = self.nodes.pop(number)
            del self.unique[variable][low, high], self.parents[number]
            self._release(low)
            self._release(high)
