"""Who runs the tasks: threads of this process, or the workers of a Dask cluster."""

import runpy
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from inspect import signature
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from morphchain.compiling.threads import thread_count

Item = TypeVar("Item")

# More would only wait for Python's lock and for the disk. Each then computes on several threads.
_MOST_LOCAL_TASKS = 8
_FEWEST_SUBMITTED = 256  # lets a cluster that adapts see the need for workers
_UNKNOWN_WORKERS_MEMORY = 1 << 30


@dataclass(frozen=True)
class TaskPool:
    executor: Executor
    is_local: bool
    slots: int  # tasks at a time
    threads: int  # shared by all local tasks; on a cluster, for each
    memory: int  # likewise

    def share(self, tasks: int) -> tuple[int, int]:
        """The threads and the memory of each task, when there are this many."""
        at_once = min(self.slots, tasks) if self.is_local else 1
        return self.threads // at_once, self.memory // at_once

    def each(
        self, task: Callable[[Item], Any], items: Iterable[Item], tasks: int
    ) -> Generator[tuple[Item, Future[Any]], None, None]:
        """Each item with its future, as they end. Here no more than `tasks` run at a time."""
        window = min(self.slots, tasks) if self.is_local else max(4 * self.slots, _FEWEST_SUBMITTED)
        waiting = iter(items)
        running: dict[Future[Any], Item] = {}
        try:
            while True:
                for item in islice(waiting, window - len(running)):
                    running[self.executor.submit(task, item)] = item
                if not running:
                    return
                for future in wait(running, 1, FIRST_COMPLETED).done:  # Ctrl-C needs the timeout
                    yield running.pop(future), future
        finally:
            wait([future for future in running if not future.cancel()])


@contextmanager
def pool_for(scheduler: Any, workers: int | None, memory: int | None) -> Iterator[TaskPool]:
    with ExitStack() as stack:
        if scheduler is None:
            slots = min(threads := thread_count(workers), _MOST_LOCAL_TASKS)
            threads_pool = stack.enter_context(ThreadPoolExecutor(slots, "morphchain-batch"))
            yield TaskPool(threads_pool, True, slots, threads, memory or _half_of_the_memory())
            return
        from distributed import Client  # slow to import

        client = scheduler
        if not isinstance(client, Client):
            client = stack.enter_context(Client(scheduler, set_as_default=False))
        known = _workers(client)
        shares = (worker["memory_limit"] // worker["nthreads"] // 2 for worker in known)
        memory = memory or min(filter(None, shares), default=_UNKNOWN_WORKERS_MEMORY)
        executor = stack.enter_context(client.get_executor(pure=False))
        yield TaskPool(
            executor, False, max(sum(client.nthreads().values()), 1), workers or 1, memory
        )


def _workers(client: Any) -> Any:
    """All of them, where newer versions of Dask list five unless they are told otherwise."""
    takes_a_number = "n_workers" in signature(client.scheduler_info).parameters
    return client.scheduler_info(**{"n_workers": -1} if takes_a_number else {})["workers"].values()


def _half_of_the_memory() -> int:
    """Of the machine, or of the container or queued job that this process is held to."""
    # Only Dask's one file for this is run, since importing its package takes half a second.
    package = Path(str(getattr(find_spec("distributed"), "origin", "")))
    try:
        return int(runpy.run_path(str(package.with_name("system.py")))["MEMORY_LIMIT"]) // 2
    except (OSError, ImportError, KeyError):  # a later Dask has moved it, or made it need the rest
        return int(import_module("distributed.system").MEMORY_LIMIT) // 2
