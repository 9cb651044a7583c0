"""Gray-scale reconstruction, and the extrema that go with it."""

import numpy as np

from morphchain.algorithms.reconstruction import cpu, cuda
from morphchain.algorithms.reconstruction import h_extrema as h_extrema
from morphchain.algorithms.reconstruction.regional_maxima import maxima as maxima
from morphchain.algorithms.shared.neighbours import Neighbourhood
from morphchain.engines import arrays
from morphchain.tiling.boxes import Array

__all__: list[str] = []


def grown(
    seed: Array, mask: Array, around: Neighbourhood, erodes: bool, workers: int | None
) -> Array:
    """The reconstruction, in the seed's own memory. A seed beyond the mask is cut to it."""
    if arrays.on_host(seed):
        cpu.reconstruct(seed, mask, around, erodes, workers)
    elif not cuda.reconstruct(seed, mask, around, erodes):
        pixels, limits = (np.ascontiguousarray(arrays.to_host(one)) for one in (seed, mask))
        arrays.assign(seed, grown(pixels, limits, around, erodes, workers))
    return seed
