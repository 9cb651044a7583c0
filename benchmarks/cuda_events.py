"""Times work on a real GPU."""

from collections.abc import Callable
from typing import Any

_LONGEST_SECONDS = 5


def seconds(function: Callable[[], Any]) -> float:
    from cupyx.profiler import benchmark

    # Without a name it would look for the function's, which a partial lacks.
    timed = benchmark(function, name="case", n_repeat=30, n_warmup=1, max_duration=_LONGEST_SECONDS)
    return float(timed.gpu_times.min())
