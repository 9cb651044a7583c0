"""The two ways to run a SELECT stencil, as tables for the engines."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.diagrams.diagram import Node
from morphchain.program.table import record

# To select, `low`, `high` and `target` are slots. To walk, the first two are the numbers of nodes.
NODE = record("term", "low", "high", "target")


class Selection(NamedTuple):
    """Every node in turn, on whole words. Slots 0 and 1 hold the lowest and the highest pixels."""

    table: NDArray[Any]
    slots: int


def selection(nodes: Sequence[Node]) -> Selection:
    """A node's slot is free again after its last parent."""
    last_parent = {child: number for number, node in enumerate(nodes, 2) for child in node[1:]}
    slot_of, rows, slots = [0, 1], [], 2
    free: list[int] = []
    for number, (term, low, high) in enumerate(nodes, 2):
        free += (slot_of[n] for n in {low, high} if n > 1 and last_parent[n] == number)
        if not free:
            free, slots = [slots], slots + 1
        slot_of.append(free.pop())
        rows.append((term, slot_of[low], slot_of[high], slot_of[-1]))
    return Selection(np.array(rows, NODE), slots)


def walk(nodes: Sequence[Node]) -> NDArray[Any]:
    """For going from the last node to 0 or 1, pixel by pixel."""
    return np.array([(*node, 0) for node in nodes], NODE)


def mean_path(nodes: Sequence[Node]) -> float:
    """How many tests a walk takes on noise."""
    lengths = [0.0, 0.0]
    for _, low, high in nodes:
        lengths.append(1 + (lengths[low] + lengths[high]) / 2)
    return lengths[-1]
