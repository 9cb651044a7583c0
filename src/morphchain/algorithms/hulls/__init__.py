"""Convex hulls, filled row by row."""

from morphchain.algorithms.hulls.planes import of_labels
from morphchain.algorithms.hulls.volumes import of_volume

__all__ = ["of_labels", "of_volume"]
