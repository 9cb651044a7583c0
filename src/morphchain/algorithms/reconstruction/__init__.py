"""Gray-scale reconstruction, and the extrema that go with it."""

from morphchain.algorithms.reconstruction import cuda as cuda
from morphchain.algorithms.reconstruction import h_extrema as h_extrema
from morphchain.algorithms.reconstruction.cpu import reconstruct as reconstruct
from morphchain.algorithms.reconstruction.regional_maxima import maxima as maxima

__all__: list[str] = []
