"""Runs the inputs that fit in memory side by side: on threads, and in a long job in processes.

The work goes in rounds. Each begins on the pool, and cuts its groups and shares to suit a typical
input. The processes take over once they are ready. An input that does not fit its group or its
share is handed back, and waits for the next round.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import cached_property, partial
from importlib import import_module
from itertools import islice
from math import ceil

from morphchain.batch.decisions import SAMPLED_INPUTS, spread
from morphchain.batch.images.processing import Process
from morphchain.batch.inputs import Entry
from morphchain.batch.outcomes import LOG
from morphchain.batch.pools import TaskPool
from morphchain.batch.running import spreading, stacking, tasks
from morphchain.batch.running.spreading import Plan
from morphchain.batch.running.tasks import Result
from morphchain.batch.running.work import Ending, Work
from morphchain.batch.settings import Settings
from morphchain.batch.worker_processes import ProcessLostError, WorkerProcesses, can_start_python
from morphchain.compiling.gpu_errors import GpuError
from morphchain.engines import run_context
from morphchain.engines.cuda import gpus
from morphchain.engines.dispatch import Placement

Group = Sequence[Entry]  # the inputs of one task
Task = Callable[[Group], list[Result]]
Ended = Generator[tuple[Entry, Ending | Work | Exception], None, None]


def run(entries: Sequence[Entry], settings: Settings, pool: TaskPool) -> Ended:
    """Yield each input as it ends: with its ending, its error, or its work if it needs tiles."""
    may_spread = spreading.has_enough_cores(pool) and can_start_python()
    most_processes = spreading.MOST_PROCESSES if may_spread else 0
    while entries:
        this_round = _Round(entries, settings, pool, most_processes)
        yield from this_round.run()
        entries = this_round.handed_back
        most_processes = this_round.most_processes


class _Round:
    """One pass over the inputs, which always ends some of them."""

    def __init__(
        self, entries: Sequence[Entry], settings: Settings, pool: TaskPool, most_processes: int
    ) -> None:
        self.handed_back: list[Entry] = []
        self.most_processes = most_processes
        self._entries = entries
        self._settings = settings
        self._pool = pool
        self._size = self._size_of_groups()
        starts = range(0, len(entries), self._size)
        self._waiting = deque(entries[start : start + self._size] for start in starts)
        self._suspects: list[Entry] = []  # those that a worker had when it died
        self._pace = spreading.Pace()
        self._started: tuple[Plan, WorkerProcesses] | None = None

    def run(self) -> Ended:
        """Yield the inputs that end. No process is left afterwards, however this stops."""
        threads, memory = self._pool.share(len(self._waiting))
        on_the_pool = partial(tasks.attempt, self._settings, threads, memory)
        with ExitStack() as cleanup:
            yield from self._each(self._pool, on_the_pool, self._until_spread(cleanup))
            if self._started:
                plan, workers = self._started
                yield from self._in_processes(plan, workers, self._until_a_loss())
        if self._started:
            yield from self._try_suspects(self._started[0])
        else:
            alone = [[entry] for entry in self._taken_suspects()]
            yield from self._each(self._pool, on_the_pool, alone, retries=False)
        self.handed_back += [entry for group in self._waiting for entry in group]

    @cached_property
    def _typical(self) -> list[Process]:
        """The plans for the series of one input, or none if no sampled input can be read."""
        for entry in islice(spread(self._entries), SAMPLED_INPUTS):
            with suppress(Exception):  # The job will report what is wrong with this file.
                return [Process.of(image, self._settings) for image in entry.contents().images]
        return []

    def _size_of_groups(self) -> int:
        """Choose how many inputs a task is given, so that it can stack their small fields."""
        most = ceil(len(self._entries) / self._pool.slots)
        if most == 1 or not stacking.may_pay(self._settings, self._pool) or not self._typical:
            return 1
        threads, memory = self._pool.share(self._pool.slots)
        series = len(self._typical)
        height = stacking.height(self._typical[0], most * series, threads, memory)
        if height > 1 and self._pool.is_local and (gpu := self._gpu_memory()):
            room = (gpu.free + gpu.taken) // self._pool.slots
            height = min(height, room // self._typical[0].bytes_needed)
        return max(height // series, 1)

    def _until_spread(self, cleanup: ExitStack) -> Iterator[Group]:
        """Give out groups until processes are ready. This starts them if the job proves long."""
        while self._waiting:
            if not self._started:
                self._consider_spreading(cleanup)
            elif not self._started[1].is_starting and self._are_enough_ready():
                return
            yield self._waiting.popleft()

    def _consider_spreading(self, cleanup: ExitStack) -> None:
        if self.most_processes < 2 or not self._pace.is_long(len(self._waiting)):
            return
        bytes_a_task = self._size * sum(process.bytes_needed for process in self._typical)
        most = min(self.most_processes, spreading.allowed_cores())
        plan = spreading.plan_for(
            self._pool, len(self._waiting), bytes_a_task, self._gpu_memory(), most
        )
        if plan:
            self._started = plan, cleanup.enter_context(self._start(plan))

    def _are_enough_ready(self) -> bool:
        """Tell whether the processes that have started beat the threads. If not, end them."""
        assert self._started
        plan, workers = self._started
        if workers.ready >= 2 and workers.ready * plan.tasks_each >= self._pool.slots / 2:
            LOG.debug("The job goes on in %d processes.", workers.ready)
            return True
        LOG.info("The job stays in one process, since another cannot start: %s", workers.problem)
        workers.shutdown()
        self._started = None
        self.most_processes = 0
        return False

    def _gpu(self) -> int | None:
        """Give the number of the GPU that the job's threads use, if they use one."""
        placement = Placement.of(self._settings.device, None)
        gpu = placement.gpu or 0  # A new thread's current GPU is the first.
        if placement.kind == "auto":
            return gpu if gpus.is_in_use(gpu) else None
        return gpu if placement.kind == "cuda" else None

    def _gpu_memory(self) -> gpus.Memory | None:
        gpu = self._gpu()
        try:
            return None if gpu is None else gpus.memory_of(gpu)
        except (MemoryError, GpuError):  # The tasks will report a GPU that has failed.
            return gpus.Memory(free=0, taken=0)

    def _start(self, plan: Plan) -> WorkerProcesses:
        prepare = partial(_prepare, self._gpu(), plan.gpu_memory)
        return WorkerProcesses(plan.processes, plan.tasks_each, prepare)

    def _until_a_loss(self) -> Iterator[Group]:
        while self._waiting and not self._suspects:
            yield self._waiting.popleft()

    def _in_processes(
        self, plan: Plan, workers: WorkerProcesses, groups: Iterable[Group], retries: bool = True
    ) -> Ended:
        settings = self._settings
        if plan.gpu_memory is None:
            # With fewer threads, "auto" might choose a GPU, whose memory has not been shared out.
            settings = replace(settings, device="cpu")
        slots = max(workers.ready, 1) * plan.tasks_each
        pool = TaskPool(workers, True, slots, slots * plan.threads, slots * plan.memory)
        task = partial(_attempt_in_a_worker, settings, plan.threads, plan.memory)
        return self._each(pool, task, groups, retries)

    def _try_suspects(self, plan: Plan) -> Ended:
        """Run each input of a process that died alone in a new one, to find any that kills it.

        The system may have run out of memory, so the next round has half as many processes.
        """
        suspects = self._taken_suspects()
        if not suspects:
            return
        LOG.info("A process of the job has died. Its inputs are tried again.")
        self.most_processes = plan.processes // 2
        alone = plan._replace(processes=1, tasks_each=1)
        while suspects:
            with self._start(alone) as workers:
                yield from self._in_processes(alone, workers, [[suspects.pop()]], retries=False)
                while suspects and workers.ready:
                    yield from self._in_processes(alone, workers, [[suspects.pop()]], retries=False)

    def _taken_suspects(self) -> list[Entry]:
        suspects = self._suspects
        self._suspects = []
        return suspects

    def _each(
        self, pool: TaskPool, task: Task, groups: Iterable[Group], retries: bool = True
    ) -> Ended:
        """Run the task on each group, and yield or put aside each of its inputs."""
        task = partial(_as_one_of, len(self._waiting), task)
        with closing(pool.each(task, groups, pool.slots)) as ended:
            for group, future in ended:
                try:
                    results = future.result()
                except Exception as error:
                    # On a cluster, Dask has already tried the group on several workers.
                    if retries and (isinstance(error, ProcessLostError) or len(group) > 1):
                        self._suspects += group
                        continue
                    results = [error] * len(group)
                self._pace.add(any(map(_is_written, results)))
                for entry, result in zip(group, results, strict=True):
                    if result is None:
                        self.handed_back.append(entry)
                    else:
                        yield entry, result


def _as_one_of(count: int, task: Task, group: Group) -> list[Result]:
    """Run a task, and let it know how many there are, which may repay a GPU or its compiling."""
    with run_context.expecting(count):
        return task(group)


def _is_written(result: Result) -> bool:
    return isinstance(result, Ending) and result.status == "written"


def _prepare(gpu: int | None, gpu_memory: int | None) -> None:
    """Get a worker process ready, or raise if it cannot use the GPU that it should."""
    import_module("morphchain.compiling.jit")  # Numba is slow to import.
    if gpu is not None and gpu_memory is not None:
        gpus.limit_memory(gpus.require(gpu), gpu_memory)


def _attempt_in_a_worker(
    settings: Settings, threads: int, memory: int, group: Group
) -> list[Result]:
    """Attempt the inputs, and hand back those that need tiles here. A thread has more memory."""
    results = tasks.attempt(settings, threads, memory, group)
    return [None if isinstance(result, Work) else result for result in results]
