"""What the steps that are no filters cost on either device, by which "auto" chooses one."""

from collections.abc import Sequence
from typing import NamedTuple


class Cost(NamedTuple):
    nanoseconds: float  # a pixel, on one thread of a CPU
    instructions: float  # of a warp, a pixel
    launches: int
    waits: int


# For 2048² nuclei. The benchmark's suite "counts" has the GPU's columns.
COSTS = {
    "find_nuclei": Cost(80, 300, 104, 7),
    "split_objects": Cost(30, 100, 37, 1),
}


def total(steps: Sequence[str]) -> Cost:
    """Filters count as nothing: beside a step that takes the image to a GPU, they only gain."""
    known = [COSTS[step] for step in steps if step in COSTS]
    return Cost._make(map(sum, zip(Cost(0, 0, 0, 0), *known, strict=True)))
