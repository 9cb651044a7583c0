"""Gives a GPU many small fields at once, since on one of them it mostly waits for its launches.

Fields that are alike become one image with a further axis, which no step spans. So each comes out
as it would alone. If anything goes wrong with a stack, its fields do run alone.
"""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from itertools import islice
from math import prod
from typing import Any, NamedTuple

import numpy as np

from morphchain.batch.images.measuring import MOST_STACKED_PIXELS, Statistics, statistics_in
from morphchain.batch.images.processing import Process
from morphchain.batch.pools import TaskPool
from morphchain.batch.settings import Settings
from morphchain.engines import arrays, cpu_fallback, device_sessions, run_context
from morphchain.engines.dispatch import Placement, paying_gpu
from morphchain.engines.gpu_gains import steps_pay
from morphchain.files.images import Image
from morphchain.finders import rings
from morphchain.finders.nuclei.survey import SurveyedBlock, collecting_surveys
from morphchain.pipelines.running import IN_MEMORY
from morphchain.tiling.boxes import items_in, read, whole

_MOST_FIELDS = 64  # Beyond these, a task would gain little, and report its progress late.


class Computed(NamedTuple):
    """What the steps have made of one series."""

    process: Process  # with its pixels in memory
    result: Image
    companions: dict[str, Image]
    notes: run_context.Notes
    surveyed: Sequence[SurveyedBlock]
    statistics: Statistics | None = None  # if they have been gathered already

    @classmethod
    def of(cls, process: Process, threads: int) -> "Computed":
        """Run the steps on a series that is in memory."""
        with run_context.collecting_notes() as notes, collecting_surveys() as surveyed:
            result, companions = process.results(threads, IN_MEMORY)
            result = replace(result, pixels=read(result.pixels))
        return cls(process, result, companions, notes, surveyed)

    @property
    def others(self) -> dict[str, Any]:
        """The pixels of the rings, cells and spots, by their names."""
        return {name: image.pixels for name, image in self.companions.items()}


def may_pay(settings: Settings, pool: TaskPool) -> bool:
    """Tell, with no look at any input or GPU, whether a job's fields might be stacked."""
    kind = Placement.of(settings.device, None).kind
    if settings.dry_run or kind == "cpu":
        return False
    return kind == "cuda" or (pool.is_local and bool("cupy" in sys.modules or find_spec("cupy")))


def is_small(processes: Sequence[Process]) -> bool:
    """Tell whether an input with these series is small enough to share a task with another."""
    pixels = sum(prod(process.image.pixels.shape) for process in processes)
    return 2 * pixels <= MOST_STACKED_PIXELS


def height(process: Process, available: int, threads: int, memory: int) -> int:
    """Count how many of so many fields like this one go into a stack. It is 1 where none pays."""
    image = process.image
    costs = [cost for group in process.groups for cost in group.gpu_costs]
    pixels = prod(image.pixels.shape)
    # A mask that is stored as numbers has a foreground value of its own.
    is_as_stored = process.working == arrays.native_dtype(image.pixels.dtype)
    is_plain = is_as_stored and not image.has_alpha and len(process.geometry.axes) == 2
    kind = Placement.of(process.settings.device, threads).kind
    if kind == "cpu" or process.edited or not (costs and pixels and is_plain):
        return 1
    fitting = min(MOST_STACKED_PIXELS // pixels, memory // process.bytes_needed)
    fields = min(available, fitting, _MOST_FIELDS)
    if fields < 2:
        return 1
    if kind == "cuda":
        return fields
    stack = np.broadcast_to(process.working.type(0), fields * pixels)
    with run_context.expecting(max(available // fields, run_context.state.expected_images)):
        gpu = paying_gpu(partial(steps_pay, costs, stack, threads))
    return 1 if gpu is None else fields


class Stacks:
    """Computes a task's series as they are asked for, each with the later ones that are like it."""

    def __init__(self, processes: Sequence[Process], threads: int, memory: int) -> None:
        # Both go by the identity of the planned processes.
        self._untried = {id(process): process for process in processes}
        self._computed: dict[int, Computed] = {}
        self._threads = threads
        self._memory = memory

    def take(self, process: Process) -> Computed | None:
        """Give a series' results, or None if it must run alone."""
        was_untried = self._untried.pop(id(process), None) is not None
        # The results of only one stack are held at a time, which keeps within the memory.
        if was_untried and not self._computed:
            self._compute_from(process)
        return self._computed.pop(id(process), None)

    def forget(self, processes: Sequence[Process]) -> None:
        """Drop what is left of an input that has ended."""
        for process in processes:
            self._untried.pop(id(process), None)
            self._computed.pop(id(process), None)

    def _compute_from(self, first: Process) -> None:
        if height(first, 1 + len(self._untried), self._threads, self._memory) == 1:
            return
        following = islice(self._untried.values(), _MOST_FIELDS)
        alike = [first, *filter(first.is_like, following)]
        planned = alike[: height(first, len(alike), self._threads, self._memory)]
        if len(planned) == 1:
            return
        self.forget(planned)
        loaded = {}
        for process in planned:
            with suppress(Exception):  # A damaged file raises again when it runs alone.
                loaded[id(process)] = process.loaded()
        with suppress(Exception):  # So does any field that the steps refuse.
            computed = _together(list(loaded.values()), self._threads)
            self._computed = dict(zip(loaded, computed, strict=False))


def _together(processes: list[Process], threads: int) -> list[Computed]:
    """Run and measure the fields as one stack. Give nothing if a note may concern only some."""
    stacked = Process.stacked(processes)
    with device_sessions.keeping_copies(), run_context.collecting_notes() as notes:
        stack = Computed.of(stacked, threads)
        if stacked.settings.folder:
            statistics = statistics_in(stacked, stack.result.pixels, threads, others=stack.others)
            stack = stack._replace(statistics=statistics)
    if not all(map(_holds_for_all, notes.sentences)):
        return []
    stack = stack._replace(notes=replace(stack.notes, sentences=notes.sentences))
    return [_field_of(stack, index, process) for index, process in enumerate(processes)]


def _holds_for_all(note: str) -> bool:
    """Tell whether a note follows from the steps' settings alone, whatever the pixels are."""
    return cpu_fallback.NO_GPU_FORM in note or note == rings.TOO_NARROW


def _field_of(stack: Computed, index: int, process: Process) -> Computed:
    """Take one field's part of all that was made of a stack."""
    # Only the results' metadata is needed, and nothing is computed for that.
    result, companions = process.results(None)
    result = replace(result, pixels=read(stack.result.pixels)[index])
    for name, pixels in stack.others.items():
        companions[name] = replace(companions[name], pixels=read(pixels)[index])

    # Each step has noted a level for every plane of the stack, before the next step noted any.
    fields = stack.result.pixels.shape[0]
    planes = len(list(items_in(whole(result.pixels), process.geometry.axes)))
    levels = [
        level
        for number, level in enumerate(stack.notes.levels)
        if number // planes % fields == index
    ]
    blocks = len(stack.surveyed) // fields
    surveyed = stack.surveyed[index * blocks : (index + 1) * blocks]

    statistics = stack.statistics and {
        name: {box[1:]: tiles for box, tiles in by_box.items() if box[0].start == index}
        for name, by_box in stack.statistics.items()
    }
    notes = run_context.Notes(stack.notes.sentences, levels)
    return Computed(process, result, companions, notes, surveyed, statistics)
