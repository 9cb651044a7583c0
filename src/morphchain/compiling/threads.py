"""A pool of helper threads that any thread may use, and that a forked child starts afresh.

Depending on its layer, Numba's own pool aborts when two threads call it, or dies in a fork.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from math import isqrt
from typing import TypeVar

Work = TypeVar("Work")

# PyDLL keeps the GIL during the call. Giving it away could cost a whole turn of another thread.
_current_core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None


def thread_count(workers: int | None) -> int:
    """Count the cores that this process may use, capped by `workers`."""
    reported = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = reported or 1
    return min(cores, workers or cores)


def worth_waking(shares: int) -> int:
    """Count the threads for work of so many shares, each of which would just repay one thread.

    Helpers wake one after another, since each needs Python's lock. So the quickest number of them
    grows only with the root of the work. The factor is measured on sixteen cores.
    """
    return max(min(shares, isqrt(4 * shares)), 1)


class _Pool(ThreadPoolExecutor):
    """The helper threads: one for each core but the caller's."""

    def __init__(self) -> None:
        self._avoided: dict[int, int | None] = {}  # the core that each helper keeps off
        helpers = max(thread_count(None) - 1, 1)
        super().__init__(helpers, thread_name_prefix="morphchain", initializer=self._register)

    def _register(self) -> None:
        self._avoided[threading.get_native_id()] = None

    def keep_off_this_core(self) -> None:
        """Forbid the helpers the core on which the caller runs.

        After a pause, Linux in a virtual machine often wakes a helper on its caller's core.
        """
        if _current_core is None:
            return
        core = _current_core()
        for helper, avoided in list(self._avoided.items()):
            if avoided != core:
                self._avoided[helper] = core
                with suppress(OSError):
                    os.sched_setaffinity(helper, os.sched_getaffinity(0) - {core})


_pool = cache(_Pool)

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def share(work: Callable[[], Iterator[None]], threads: int) -> None:
    """Run the generator `work` on this thread, and on those helpers that are free in time.

    No helper may be free, so any one run of `work` must be able to finish the whole job. It yields
    wherever it may be stopped, which happens once another thread has failed or been interrupted.
    """
    if threads == 1:
        for _ in work():
            pass
        return
    helpers = []
    has_failed = False
    # A helper's task stays in the pool's queue even when it is cancelled. So it gets the work
    # through this list, which is emptied at the end, or it would keep the work's arrays in memory.
    offered = [work]

    def work_until_stopped() -> None:
        nonlocal has_failed
        try:
            for steps in offered:
                for _ in steps():
                    if has_failed:
                        return
        except BaseException:
            has_failed = True
            raise

    _pool().keep_off_this_core()
    try:
        with suppress(RuntimeError):  # No thread can start while the interpreter shuts down.
            for _ in range(threads - 1):
                helpers.append(_pool().submit(work_until_stopped))
        work_until_stopped()
        _wait_for(helpers)
    except BaseException:
        has_failed = True
        _wait_for(helpers)
        raise
    finally:
        offered.clear()


def _wait_for(helpers: list[Future[None]]) -> None:
    """Cancel the helpers that have not started, and wait for the others."""
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def each(
    task: Callable[[Work], Iterator[None] | None], works: Sequence[Work], threads: int
) -> None:
    """Run the task on each of `works`, shared among so many threads.

    A long task is a generator, which yields where it may be stopped.
    """
    if threads == 1 or len(works) == 1:
        for work in works:
            for _ in task(work) or ():
                pass
        return
    waiting = iter(works)

    def take_turns() -> Iterator[None]:
        for work in waiting:
            yield from task(work) or ()
            yield

    share(take_turns, threads)
