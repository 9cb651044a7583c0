"""What the steps that are no filters cost on either device, by which "auto" chooses one."""

from collections.abc import Sequence
from typing import NamedTuple


class GpuCost(NamedTuple):
    """What a step costs on the CPU and on a GPU. Each operation declares its own.

    The figures are for 1024² of stained tissue: timed on an AMD EPYC, and counted as in
    `benchmarks/job_counts.py`. Filters declare none, since beside a step that takes the image to a
    GPU they only gain.
    """

    cpu_nanoseconds: float  # a pixel, on one thread
    warp_instructions: float  # a pixel
    launches: int
    waits: int
    # Of the warp instructions, those on float64, which some cards run far more slowly.
    float64_share: float = 0
    # Of the CPU's time, the part that more cores do not shorten. Most steps gain about threefold.
    serial_share: float = 0.3


def total(costs: Sequence[GpuCost]) -> GpuCost:
    """Add up the costs of steps that run one after another."""
    instructions = sum(cost.warp_instructions for cost in costs)
    on_float64 = sum(cost.warp_instructions * cost.float64_share for cost in costs)
    nanoseconds = sum(cost.cpu_nanoseconds for cost in costs)
    serial = sum(cost.cpu_nanoseconds * cost.serial_share for cost in costs)
    return GpuCost(
        cpu_nanoseconds=nanoseconds,
        warp_instructions=instructions,
        launches=sum(cost.launches for cost in costs),
        waits=sum(cost.waits for cost in costs),
        float64_share=on_float64 / instructions if instructions else 0,
        serial_share=serial / nanoseconds if nanoseconds else 0,
    )
