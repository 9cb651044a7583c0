"""Reduced ordered binary decision diagrams: the finished table, and the store that builds it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Node = tuple[int, int, int]  # variable, low, high

MOST_VARIABLES = 600
MOST_NODES = 100_000
_STEPS_A_NODE = 5  # of ITE, whose memory of results is bounded too


class LimitError(ValueError):
    """An operator's diagram or basis is too large to build."""

    def __init__(self, problem: str) -> None:
        super().__init__(
            f"{problem}. Split the operator: run it as stages joined by >>, which needs no diagram "
            "of the whole, or inspect its parts one at a time, or use a smaller window"
        )


@dataclass(frozen=True, repr=False)
class Diagram:
    """An operator's ROBDD. `len()` counts its inner nodes.

    Attributes
    ----------
    variables : tuple of offsets
        The pixels that it tests, from the root down.
    root : int
        The row of `table` to start from.
    """

    variables: tuple[Any, ...]
    nodes: tuple[Node, ...]  # numbered from 2, deepest variable first
    root: int

    def __len__(self) -> int:
        return len(self.nodes)

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"<Diagram of {len(self)} nodes on {len(self.variables)} variables>"

    @property
    def table(self) -> NDArray[np.int32]:
        """Rows of `(variable, low, high)`. Rows 0 and 1 are False and True, with variable -1."""
        return np.array([(-1, 0, 0), (-1, 1, 1), *self.nodes], np.int32)

    def to_dot(self) -> str:
        """The diagram in Graphviz's language. Dashed arrows are taken where the pixel is False."""
        terminals = [self.root] if self.root < 2 else [0, 1]
        lines = [f'  {value} [shape=box, label="{value}"];' for value in terminals]
        for number, (variable, low, high) in enumerate(self.nodes, 2):
            lines.append(f'  {number} [label="{self.variables[variable]}"];')
            lines.append(f"  {number} -> {low} [style=dashed];")
            lines.append(f"  {number} -> {high};")
        return "\n".join(["digraph bdd {", *lines, "}"])


def flattened(nodes: Any, root: int, variables: Sequence[Hashable]) -> Diagram:
    """What `root` reaches of `nodes[number] = (level, low, high)`, and the levels it tests."""
    reached: dict[int, None] = {}  # in an order that depends on the function alone
    waiting = [root]
    while waiting:
        if (number := waiting.pop()) > 1 and number not in reached:
            reached[number] = None
            waiting += nodes[number][1:]
    order = sorted(reached, key=lambda number: -nodes[number][0])
    levels = {level: i for i, level in enumerate(sorted({nodes[number][0] for number in order}))}
    new = {0: 0, 1: 1} | {number: i for i, number in enumerate(order, 2)}
    rows = tuple(
        (levels[level], new[low], new[high]) for level, low, high in map(nodes.__getitem__, order)
    )
    return Diagram(tuple(variables[level] for level in levels), rows, new[root])


class Store:
    """Boolean functions of ordered variables as node numbers. Equal functions are equal numbers."""

    false, true = 0, 1

    def __init__(self, variables: Sequence[Hashable], most_nodes: int = MOST_NODES) -> None:
        if len(variables) > MOST_VARIABLES:
            problem = f"the window has {len(variables):,} cells"
            raise LimitError(f"{problem}, and a diagram may test {MOST_VARIABLES}")
        self.variables = list(variables)
        self.nodes: list[Node] = [(len(variables), 0, 0), (len(variables), 1, 1)]
        self._level = {variable: level for level, variable in enumerate(variables)}
        self._unique: dict[Node, int] = {}
        self._computed: dict[tuple[int, int, int], int] = {}
        self._most_nodes = most_nodes

    def variable(self, name: Hashable) -> int:
        return self.node(self._level[name], 0, 1)

    def node(self, level: int, low: int, high: int) -> int:
        if low == high:
            return low
        number = self._unique.setdefault((level, low, high), len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append((level, low, high))
            self._check(number)
        return number

    def _check(self, nodes: float) -> None:
        if nodes > self._most_nodes:
            raise LimitError(f"building the diagram takes more than {self._most_nodes:,} nodes")

    def ite(self, f: int, g: int, h: int) -> int:
        """If `f` then `g` else `h`, by Shannon expansion on the topmost variable (section 4)."""
        if f < 2 or g == h:
            return g if f else h
        if (g, h) == (1, 0):
            return f
        if (known := self._computed.get((f, g, h))) is not None:
            return known
        (a, f0, f1), (b, g0, g1), (c, h0, h1) = self.nodes[f], self.nodes[g], self.nodes[h]
        top = min(a, b, c)
        low = self.ite(f0 if a == top else f, g0 if b == top else g, h0 if c == top else h)
        high = self.ite(f1 if a == top else f, g1 if b == top else g, h1 if c == top else h)
        result = self._computed[f, g, h] = self.node(top, low, high)
        self._check(len(self._computed) / _STEPS_A_NODE)
        return result

    def depth(self, f: int) -> int:
        return self.nodes[f][0]

    def diagram(self, root: int) -> Diagram:
        return flattened(self.nodes, root, self.variables)

    def holding(self, diagram: Diagram) -> list[int]:
        """This store's number for each row of a diagram's table."""
        numbers = [0, 1]
        for variable, low, high in diagram.nodes:
            test = self.variable(diagram.variables[variable])
            numbers.append(self.ite(test, numbers[high], numbers[low]))
        return numbers


def is_increasing(diagram: Diagram) -> bool:
    """Whether turning a pixel on never turns the result off: at each node, low implies high."""
    store = Store(diagram.variables, 4 * MOST_NODES)
    numbers = store.holding(diagram)
    return all(store.ite(numbers[low], numbers[high], 1) == 1 for _, low, high in diagram.nodes)
