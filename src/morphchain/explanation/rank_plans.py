"""Shows what will run for a median or another percentile."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from morphchain.arguments.footprints import read_footprint
from morphchain.arguments.windows import window_of
from morphchain.engines.arrays import kernel_dtype
from morphchain.planning.ranks import DIAGRAM, NETWORK, SLIDING, method_for


@dataclass(frozen=True, repr=False)
class RankPlan:
    """How one rank of `points` values is found on the CPU."""

    points: int
    rank: int
    method: str
    work: str

    def __repr__(self) -> str:
        lines = [f"rank    {self.rank:,} of {self.points:,} points", f"method  {self.method}"]
        return "\n".join(lines + [f"work    {self.work} a pixel"] * bool(self.work))


def explain_rank(footprint: Any, percentile: float, dtype: Any) -> RankPlan:
    ndim = len(read_footprint(footprint)[0].shape)
    window = window_of(footprint, percentile, tuple(range(ndim)), ndim)
    method = method_for(window, kernel_dtype(np.dtype(dtype)), inf)
    work = {DIAGRAM: f"{window.nodes:,} nodes", SLIDING: f"{window.updates:,} updates"}
    if method == NETWORK:
        work[NETWORK] = f"{len(window.network.comparisons) - 1:,} comparisons"
    return RankPlan(window.size, window.rank, method, work.get(method, ""))
