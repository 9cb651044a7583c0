"""From formulas and truth tables to diagrams."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from morphchain.diagrams.diagram import MOST_NODES, Diagram, LimitError, Store
from morphchain.diagrams.evaluation import Evaluation, reached
from morphchain.diagrams.formula import ORIGIN, AtLeast, Formula, Table
from morphchain.diagrams.sifting import sifted
from morphchain.geometry.recipe import Mask, Offset

# Up to this size another starting order is tried as well; it is quick, and may be far better.
_SMALL_DIAGRAM = 10_000


def in_reading_order(offsets: Iterable[Offset], transposed: bool = False) -> list[Offset]:
    offsets = list(offsets)
    zero = (0,) * max(map(len, offsets), default=0)
    return sorted(offsets, key=lambda offset: (offset or zero)[:: -1 if transposed else 1])


def function_in(store: Store, formula: Formula) -> int:
    try:
        return Evaluation(store).apply(formula, store.variable)(ORIGIN)
    except RecursionError:
        raise LimitError("the operator is nested too deeply for one diagram") from None


@lru_cache(maxsize=256)
def diagram_of(formula: Formula, most_nodes: int = MOST_NODES) -> Diagram:
    """The smallest diagram found for the whole formula, far from any border."""
    if isinstance(formula, Table):
        return formula.diagram

    def built(transposed: bool, most_nodes: int) -> Diagram:
        store = Store(in_reading_order(reached(formula), transposed), most_nodes)
        return store.diagram(function_in(store, formula))

    diagram = built(False, most_nodes)
    if isinstance(formula, AtLeast):  # symmetric in its variables, so no order is better
        return diagram
    with suppress(LimitError):
        diagram = min(diagram, built(True, min(most_nodes, _SMALL_DIAGRAM)), key=len)
    return sifted(diagram)


def diagram_of_table(offsets: Sequence[Offset], outputs: Mask) -> Diagram:
    """`outputs[n]` is the result where bit `i` of `n` is the pixel at `offsets[i]`. Not sifted."""
    store = Store(offsets)
    numbers = outputs.astype(np.int64)
    for level in reversed(range(len(offsets))):
        low, high = numbers.reshape(2, -1)
        pairs, places = np.unique(low << 32 | high, return_inverse=True)
        nodes = [store.node(level, *divmod(pair, 1 << 32)) for pair in pairs.tolist()]
        numbers = np.array(nodes)[places]
    return store.diagram(int(numbers[0]))


def equivalent(a: Formula, b: Formula) -> bool:
    store = Store(in_reading_order(reached(a) | reached(b)), 2 * MOST_NODES)
    return function_in(store, a) == function_in(store, b)
