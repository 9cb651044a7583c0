"""The compiled steps of `find_nuclei`."""

from morphchain.algorithms.nuclei import relief as relief
from morphchain.algorithms.nuclei import scale_space as scale_space

__all__: list[str] = []
