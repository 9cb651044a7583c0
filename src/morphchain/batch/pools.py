"""Who runs the tasks: threads of this process, or the workers of a Dask cluster."""

import runpy
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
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
# It works as `map` does. The function and the items must be fit for pickling.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

# More tasks would only wait for the GIL and the disk. With more cores, each task uses several.
_MOST_LOCAL_TASKS = 8
# With this many tasks in its queue, an adaptive cluster sees that it needs more workers.
_FEWEST_SUBMITTED = 256
_UNKNOWN_WORKERS_MEMORY = 1 << 30


@dataclass(frozen=True)
class TaskPool:
    """An executor, and the threads and memory that its tasks may use."""

    executor: Executor
    is_local: bool
    slots: int  # tasks at a time
    threads: int  # shared by all local tasks; on a cluster, for each
    memory: int  # in bytes, shared as the threads are

    def share(self, tasks: int) -> tuple[int, int]:
        """Give the threads and the memory of each task, when there are this many tasks."""
        at_once = min(self.slots, tasks) if self.is_local else 1
        return self.threads // at_once, self.memory // at_once

    def each(
        self, task: Callable[[Item], Any], items: Iterable[Item], tasks: int
    ) -> Generator[tuple[Item, Future[Any]], None, None]:
        """Run the task on each item, and yield the items with their futures as they end.

        On this machine, no more than `tasks` run at a time.
        """
        window = min(self.slots, tasks) if self.is_local else max(4 * self.slots, _FEWEST_SUBMITTED)
        waiting = iter(items)
        running: dict[Future[Any], Item] = {}
        try:
            while True:
                for item in islice(waiting, window - len(running)):
                    running[self.executor.submit(task, item)] = item
                if not running:
                    return
                # Without a timeout, the wait could not be interrupted by Ctrl-C.
                for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future
        finally:
            wait([future for future in running if not future.cancel()])


@contextmanager
def pool_for(scheduler: Any, workers: int | None, memory: int | None) -> Iterator[TaskPool]:
    """Open a pool of local threads, or of a Dask cluster's workers if there is a scheduler."""
    with ExitStack() as stack:
        if scheduler is None:
            threads = thread_count(workers)
            slots = min(threads, _MOST_LOCAL_TASKS)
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
        slots = max(sum(client.nthreads().values()), 1)
        yield TaskPool(executor, False, slots, workers or 1, memory)


def _workers(client: Any) -> Any:
    """Describe all of a cluster's workers. Newer versions of Dask list only five by default."""
    if "n_workers" in signature(client.scheduler_info).parameters:
        return client.scheduler_info(n_workers=-1)["workers"].values()
    return client.scheduler_info()["workers"].values()


def _half_of_the_memory() -> int:
    """Give half the memory of the machine, or of this process's container or queued job."""
    # Only Dask's one file for this is run, since importing its package takes half a second.
    package = Path(str(getattr(find_spec("distributed"), "origin", "")))
    try:
        return int(runpy.run_path(str(package.with_name("system.py")))["MEMORY_LIMIT"]) // 2
    except (OSError, ImportError, KeyError):
        # A later Dask has moved that file, or has made it depend on the rest of the package.
        return int(import_module("distributed.system").MEMORY_LIMIT) // 2
