"""Estimates whether a GPU pays for an image on the host, which is how "auto" chooses a device.

The estimates never change a pixel. Their constants are fitted to an H100 beside sixteen cores.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from morphchain.compiling.bands import threads_for
from morphchain.compiling.threads import thread_count
from morphchain.engines import run_context, step_costs
from morphchain.engines.cuda import gpus, instruction_counts, runtime
from morphchain.program.costs import cpu_seconds
from morphchain.program.table import Program
from morphchain.tiling.boxes import Array

_TRANSFERRED_BYTES_A_SECOND = 4e9  # with the copies to and from pinned memory, which set the pace
_SAFETY_FACTOR = 1.5  # A GPU must win by this factor, since other machines differ.
_SMALLEST_GAIN_SECONDS = 0.002
_FEWEST_BYTES = 1 << 18
# These are the host's own time.
_SECONDS_A_LAUNCH = 40e-6
_SECONDS_A_WAIT = 300e-6  # with what the host then works out from the answer
_SECONDS_TO_START = 1  # importing CuPy, opening the GPU, and checking it

_LAUNCHES_A_FILTER = 3  # as for a disk of radius 50
_SERIAL_SHARE_OF_A_FILTER = 0.1
_BYTES_A_LABEL = 4

# A GPU could have saved so much on the calls so far. Threads add to it without a lock, since a call
# that goes uncounted only delays the start.
_forgone_seconds = 0.0


def program_pays(program: Program, pixels: int, dtype: np.dtype[Any], workers: int | None) -> bool:
    """Tell whether a GPU gains enough on a Program to pay for copying there and back."""
    image_bytes = pixels * dtype.itemsize
    if image_bytes < _FEWEST_BYTES:
        return False
    on_one_core = cpu_seconds(program.stencils, pixels, dtype)
    on_cpu = _on_threads(on_one_core, _SERIAL_SHARE_OF_A_FILTER, thread_count(workers))
    on_host = _seconds_on_host(2 * image_bytes, _LAUNCHES_A_FILTER, waits=0)
    allowed_seconds = _seconds_left_for_kernels(on_cpu, on_host)
    if allowed_seconds <= 0:
        return False
    cycles = pixels * instruction_counts.most_cycles_a_pixel(program, dtype)
    on_float64 = pixels * instruction_counts.most_float64_instructions_a_pixel(program, dtype)
    return _seconds_on_gpu(cycles, on_float64) < allowed_seconds


def steps_pay(costs: Sequence[step_costs.GpuCost], image: Array, workers: int | None) -> bool:
    """Tell whether a GPU pays for steps whose image goes up once, and comes back as labels."""
    if image.nbytes < _FEWEST_BYTES:
        return False
    cost = step_costs.total(costs)
    on_one_core = 1e-9 * cost.cpu_nanoseconds * image.size
    on_cpu = _on_threads(on_one_core, cost.serial_share, threads_for(image.size, workers))
    moved_bytes = image.nbytes + _BYTES_A_LABEL * image.size
    on_host = _seconds_on_host(moved_bytes, cost.launches, cost.waits)
    allowed_seconds = _seconds_left_for_kernels(on_cpu, on_host)
    if allowed_seconds <= 0:
        return False
    instructions = image.size * cost.warp_instructions
    cycles = instructions / instruction_counts.FEWEST_INSTRUCTIONS_A_CYCLE
    return _seconds_on_gpu(cycles, instructions * cost.float64_share) < allowed_seconds


def _on_threads(seconds: float, serial_share: float, threads: int) -> float:
    """Estimate the CPU's time from that of one core, by the law of Amdahl (1967)."""
    return seconds * (serial_share + (1 - serial_share) / threads)


def _seconds_on_host(moved_bytes: int, launches: int, waits: int) -> float:
    """Estimate the time for copying and for driving a GPU, with one more wait for the result."""
    driving = _SECONDS_A_LAUNCH * launches + _SECONDS_A_WAIT * (waits + 1)
    return moved_bytes / _TRANSFERRED_BYTES_A_SECOND + driving


def _seconds_left_for_kernels(on_cpu: float, on_host: float) -> float:
    """Work out how long the kernels may take, for a GPU to pay.

    If no time is left, no GPU could gain enough, and so none need be looked for.
    """
    left = (on_cpu - _SMALLEST_GAIN_SECONDS) / _SAFETY_FACTOR - on_host
    return left if left > 0 and _repays_the_start(on_cpu - on_host) else 0


def _repays_the_start(saved_seconds: float) -> bool:
    """Count what a GPU could save on this call, and tell whether it is time to start one.

    That is once the calls so far, or those that are known to come, would have repaid it. So a
    script that makes a few calls never waits for a GPU.
    """
    global _forgone_seconds
    _forgone_seconds += saved_seconds
    to_come = saved_seconds * run_context.state.expected_images
    return gpus.is_any_in_use() or max(_forgone_seconds, to_come) >= _SECONDS_TO_START


def _seconds_on_gpu(cycles: float, float64_instructions: float) -> float:
    """Convert a multiprocessor's cycles to the seconds of the whole current GPU.

    Instructions on float64 have units of their own, so the busier of the two sets the time.
    """
    gpu = gpus.find(None)
    float64_cycles = float64_instructions * runtime.cycles_a_float64_instruction(gpu)
    return max(cycles, float64_cycles) / runtime.cycles_a_second(gpu)
