"""How deep each pixel lies in a mask, for the steps that only compare such depths."""

from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.distances import cpu as distances
from morphchain.algorithms.distances import cuda
from morphchain.compiling.jit import kernel
from morphchain.engines.arrays import on_host


class Depths(NamedTuple):
    own: NDArray[Any]
    lowered: NDArray[Any]  # by `h`
    floor: float  # the background's, which even the shallowest object stands above


def of(mask: NDArray[np.bool_], steps: tuple[float, ...], h: float, workers: int | None) -> Depths:
    """As float32."""
    if not on_host(mask):
        return Depths(*cuda.depths(mask, steps, h), -inf)
    own, lowered = (np.empty(mask.shape, np.float32) for _ in range(2))

    def take_roots(pixels: slice, squares: Any, _: None) -> None:
        _take_roots(squares, own.reshape(-1)[pixels])
        np.subtract(own.reshape(-1)[pixels], h, out=lowered.reshape(-1)[pixels])

    distances.measure(mask, steps, take_roots, workers)
    return Depths(own, lowered, -inf)


@kernel
def _take_roots(squares: Any, depths: Any) -> None:
    for x in range(len(squares)):
        depths[x] = sqrt(squares[x]) if squares[x] else -inf
