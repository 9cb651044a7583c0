"""A pool of helper threads that any thread may use, and that a forked child starts afresh.

Depending on its layer, Numba's own pool aborts when two threads call it, or dies in a fork.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache


def thread_count(workers: int | None) -> int:
    """The cores that this process may use, capped by `workers`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, workers or cores or 1)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(thread_count(None) - 1, 1), thread_name_prefix="morphchain")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def share(work: Callable[[], None], threads: int) -> None:
    """Runs `work` here and on helpers that are free in time. It must finish the job by itself."""
    helpers = []
    with suppress(RuntimeError):  # no new threads while the interpreter shuts down
        for _ in range(threads - 1):
            helpers.append(_pool().submit(work))
    try:
        work()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
