"""Plain loops over the pixels, which on a tiny plane end before any other way has begun."""

from morphchain.algorithms.tiny_planes.cpu import (
    WIDEST,
    distances,
    label,
    peaks,
    propagate,
    reach_from_border,
    tally,
    thin,
    without_small,
)

__all__ = [
    "WIDEST",
    "distances",
    "label",
    "peaks",
    "propagate",
    "reach_from_border",
    "tally",
    "thin",
    "without_small",
]
