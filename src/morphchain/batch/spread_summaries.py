"""Lets further processes share the end of a long job, in which all stored results are read again.

That is Python's own work, which threads cannot share. On one core it would take as long as a GPU
and many cores have taken for the images.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any

from morphchain.batch.pools import Mapper, TaskPool
from morphchain.batch.running import spreading
from morphchain.batch.tables.places import Plates
from morphchain.batch.worker_processes import ProcessLostError, WorkerProcesses, can_start_python

_FEWEST_STORED_BYTES = 200_000_000  # One core reads these in about the time that a process starts.
_MOST_PROCESSES = 8  # With more, the job's own process would hold up the rest.
_ITEMS_A_TASK = 8


@contextmanager
def mapper_for(plates: Plates, pool: TaskPool | None) -> Iterator[Mapper]:
    """Give a `map` that uses this pool's cores and memory, if the results are large enough."""
    processes = _processes_for(plates, pool) if pool else 0
    if processes < 2:
        yield map
        return
    with WorkerProcesses(processes, 1, _prepare) as workers:
        yield partial(_mapped, workers)


def _processes_for(plates: Plates, pool: TaskPool) -> int:
    if not (spreading.has_enough_cores(pool) and can_start_python()):
        return 0
    stored_bytes = 0
    for path in {located.results.path for located in plates.series}:
        with suppress(OSError):  # Whoever reads the file will report that it is gone.
            stored_bytes += path.stat().st_size
    if stored_bytes < _FEWEST_STORED_BYTES:
        return 0
    cores = min(pool.threads, spreading.allowed_cores())
    fitting = pool.memory // spreading.BYTES_A_PROCESS
    return min(cores, fitting, len(plates.series), _MOST_PROCESSES)


def _prepare() -> None:
    import_module("morphchain.batch.summaries")


def _mapped(
    workers: WorkerProcesses, function: Callable[[Any], Any], items: Sequence[Any]
) -> Iterator[Any]:
    """Yield the results in order. This process does what the others are not there to do."""
    waiting = deque(items)
    while waiting and (workers.is_starting or not workers.ready):
        yield function(waiting.popleft())
    rest = list(waiting)
    groups = [rest[start : start + _ITEMS_A_TASK] for start in range(0, len(rest), _ITEMS_A_TASK)]
    futures = [workers.submit(_results_of, function, group) for group in groups]
    for group, future in zip(groups, futures, strict=True):
        try:
            yield from future.result()
        except ProcessLostError:
            yield from map(function, group)


def _results_of(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return list(map(function, items))
