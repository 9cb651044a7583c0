"""Decides whether a job spreads over processes, and shares out its cores and memory among them.

Python's lock lets one process finish only so many images a second, however many cores and however
quick a GPU it has. But a process takes a second or two to start, and memory of its own.
"""

import time
from importlib import import_module
from typing import NamedTuple

from morphchain.batch.pools import TaskPool
from morphchain.engines.cuda import gpus

# With fewer cores, the threads of one process keep them busy enough.
_FEWEST_CORES = 4
# The job's pace is taken over this time, and it spreads only if so much is still to come.
_WATCHED_SECONDS = 0.5
_FEWEST_SECONDS_LEFT = 5
_FEWEST_TURNS = 2  # tasks that must be left for each that would run at a time

MOST_PROCESSES = 32
# Processes take turns on a GPU. These many finish some 400 images of 2048² a second, which is
# about as many as the counted instructions allow a quick one.
_MOST_PROCESSES_ON_A_GPU = 8
_MOST_TASKS_EACH = 4
# Half of a task's time on a GPU is under Python's lock, so a process keeps so many cores busy.
_BUSY_TASKS_EACH = 2

BYTES_A_PROCESS = 300_000_000  # for Python and its libraries
# These two are assumed: what CUDA takes for a process on the host, and for its context on a GPU.
_HOST_BYTES_OF_CUDA = 500_000_000
_BYTES_A_CONTEXT = 600_000_000
_USED_SHARE = 0.8  # of a GPU's free memory. The rest is left to the screen and to other programs.


class Plan(NamedTuple):
    """How many processes there are, and what each may use."""

    processes: int
    tasks_each: int  # at a time
    threads: int  # of each task
    memory: int  # of each task, for pixels
    gpu_memory: int | None  # of each process, if they use a GPU


class Pace:
    """Watches how quickly a job's tasks end.

    The clock starts when the first output is written, so it leaves out the compiling, and never
    starts in a job that only skips or plans.
    """

    def __init__(self) -> None:
        self._start: float | None = None
        self._ended = 0

    def add(self, has_written: bool) -> None:
        """Count a task that has ended."""
        if self._start is not None:
            self._ended += 1
        elif has_written:
            self._start = time.monotonic()

    def is_long(self, tasks_left: int) -> bool:
        """Tell whether these tasks would take long. After each verdict, it watches anew."""
        now = time.monotonic()
        if self._start is None or not self._ended or now - self._start < _WATCHED_SECONDS:
            return False
        seconds_a_task = (now - self._start) / self._ended
        self._start = now
        self._ended = 0
        return tasks_left * seconds_a_task >= _FEWEST_SECONDS_LEFT


def has_enough_cores(pool: TaskPool) -> bool:
    """Tell whether a pool is this machine's, with more cores than one process keeps busy."""
    return pool.is_local and pool.threads >= _FEWEST_CORES


def allowed_cores() -> int:
    """Count the cores that this process may keep busy. A container may see more than that."""
    return int(import_module("dask.system").CPU_COUNT)  # slow to import


def plan_for(
    pool: TaskPool, tasks: int, bytes_a_task: int, gpu: gpus.Memory | None, most_processes: int
) -> Plan | None:
    """Find the plan that keeps the most cores busy, or None if none would beat the pool's threads.

    `gpu` is the memory of the GPU that those threads have been using.
    """
    most_processes = min(most_processes, pool.threads)
    if gpu:
        most_processes = min(most_processes, _MOST_PROCESSES_ON_A_GPU)
    plans = []
    for processes in range(2, most_processes + 1):
        plan = _shared_out(pool, processes, tasks, max(bytes_a_task, 1), gpu)
        if plan and processes * plan.tasks_each >= pool.slots:
            plans.append(plan)
    return max(plans, key=_busy_cores, default=None)


def _busy_cores(plan: Plan) -> tuple[int, int]:
    """Count the cores that a plan keeps busy. Of two that are equal, more processes are better."""
    return plan.processes * min(plan.tasks_each, _BUSY_TASKS_EACH), plan.processes


def _shared_out(
    pool: TaskPool, processes: int, tasks: int, bytes_a_task: int, gpu: gpus.Memory | None
) -> Plan | None:
    """Divide the cores and the memory among so many processes, unless a task would not fit."""
    room = pool.memory // processes - BYTES_A_PROCESS
    gpu_memory = None
    if gpu:
        gpu_memory = int(_USED_SHARE * gpu.free) // processes - _BYTES_A_CONTEXT
        # The threads have shown how much of the GPU's memory goes with the host's.
        on_gpu_a_task = max(gpu.taken // pool.slots, bytes_a_task)
        room = min(room - _HOST_BYTES_OF_CUDA, gpu_memory * bytes_a_task // on_gpu_a_task)
    cores = pool.threads // processes
    by_turns = tasks // (_FEWEST_TURNS * processes)
    tasks_each = min(cores, room // bytes_a_task, by_turns, _MOST_TASKS_EACH)
    if tasks_each < 1:
        return None
    return Plan(processes, tasks_each, cores // tasks_each, room // tasks_each, gpu_memory)
