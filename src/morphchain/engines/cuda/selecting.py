"""How the kernel runs a diagram: by selecting on whole words, or by walking each pixel."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.diagrams.diagram import Node
from morphchain.engines.cuda.hardware import RUN_BYTES, WARP
from morphchain.program.node_tables import mean_path, selection, walk

_SLOT_BYTES = 24 << 10
_SELECTS_A_WALKED_TEST = 128  # a lane has 128 pixels, and a test costs about as much as a select


class DiagramMethod(NamedTuple):
    walks: bool
    nodes: NDArray[Any]
    lanes: int  # fewer than a warp where their slots would not fit
    slot_bytes: int
    selects: float  # the work for a vector, in nodes that a whole warp selects


@lru_cache(maxsize=256)
def method(nodes: tuple[Node, ...], dtype: np.dtype[Any]) -> DiagramMethod:
    table, slots = selection(nodes)
    lanes = min(max(_SLOT_BYTES // (slots * RUN_BYTES), 1), WARP)
    selects = len(nodes) * math.ceil(WARP / lanes)
    walked = mean_path(nodes) * _SELECTS_A_WALKED_TEST
    if nodes and dtype.kind == "b" and walked < selects:
        return DiagramMethod(True, walk(nodes), WARP, 0, walked)
    return DiagramMethod(False, table, lanes, slots * lanes * RUN_BYTES if nodes else 0, selects)
