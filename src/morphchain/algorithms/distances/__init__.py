"""Euclidean distance maps, and the filters by a ball that follow from them."""

from morphchain.algorithms.distances import cuda as cuda
from morphchain.algorithms.distances import mask_depths as mask_depths
from morphchain.algorithms.distances.ball_filters import by_distances as by_distances
from morphchain.algorithms.distances.ball_filters import nearest_labels as nearest_labels
from morphchain.algorithms.distances.cpu import measure as measure

__all__: list[str] = []
