"""What the steps that are no filters cost on either device, by which "auto" chooses one."""

from collections.abc import Sequence
from typing import NamedTuple


class Cost(NamedTuple):
    nanoseconds: float  # a pixel, on one thread of a CPU
    instructions: float  # of a warp, a pixel
    launches: int
    waits: int


# For 1024² of stained tissue: timed on an AMD EPYC, and counted as in `benchmarks/job_counts.py`.
_BY_COMPONENTS, _BY_RECONSTRUCTION = Cost(0.4, 11, 4, 0), Cost(9, 35, 9, 1)
COSTS = {
    "gaussian": Cost(5, 57, 4, 0),
    "threshold": Cost(2, 3, 2, 1),
    "distance_transform_edt": Cost(3, 12, 5, 0),
    "label": Cost(0.7, 12, 5, 1),
    "split_objects": Cost(21, 73, 37, 2),
    "find_nuclei": Cost(38, 205, 109, 6),
    **dict.fromkeys(["h_maxima", "h_minima"], Cost(7, 13, 19, 3)),
    **dict.fromkeys(["local_maxima", "local_minima"], Cost(0.9, 14, 6, 0)),
    **dict.fromkeys(["opening_by_reconstruction", "closing_by_reconstruction"], _BY_RECONSTRUCTION),
    **dict.fromkeys(["binary_fill_holes", "remove_small_holes"], _BY_COMPONENTS),
    **dict.fromkeys(["remove_small_objects", "clear_border"], _BY_COMPONENTS),
}


def total(steps: Sequence[str]) -> Cost:
    """Filters count as nothing: beside a step that takes the image to a GPU, they only gain."""
    known = [COSTS[step] for step in steps if step in COSTS]
    return Cost._make(map(sum, zip(Cost(0, 0, 0, 0), *known, strict=True)))
