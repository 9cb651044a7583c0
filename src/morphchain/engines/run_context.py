"""All that a thread knows of its current run: the step, who collects its notes, and its device.

This is the package's only thread-local state. A batch runs an image on each thread, so nothing
here may be shared between threads.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Notes:
    """What the operations of a run have had to say."""

    sentences: dict[str, None] = field(default_factory=dict)  # in order, and each once
    levels: list[float] = field(default_factory=list)  # of automatic thresholds, plane by plane


class _ThreadState(threading.local):
    def __init__(self) -> None:
        self.step = "A step"
        self.collectors: list[Notes] = []
        self.last_device = "cpu"
        # While they are kept, these are pairs of a host array and its copy on a GPU.
        self.device_copies: list[tuple[Any, Any]] | None = None
        self.lends_pinned = False
        # These two keep a check of a GPU, and a patched function, from calling itself.
        self.is_checking_a_gpu = False
        self.is_serving_a_patch = False
        # While they are borrowed, these are the thread's CUDA streams, by their GPU and name.
        self.streams: dict[tuple[int, object], Any] | None = None
        # This is the thread's own setting for generated kernels, if it has one.
        self.gpu_kernels: str | None = None
        # So many images like the present one are known to come.
        self.expected_images = 1
        # This is kept from one run to the next, since it is slow to make.
        self.scratch: tuple[Any, int] | None = None


state = _ThreadState()


def note_device(gpu: int | None) -> None:
    """Record that this thread's latest operation ran on this GPU, or for None on the CPU."""
    state.last_device = "cpu" if gpu is None else f"cuda:{gpu}"


def last_device() -> str:
    """Say where this thread's latest operation ran, such as "cpu" or "cuda:0"."""
    return state.last_device


def add_note(sentence: str) -> None:
    """Tell whoever collects notes of a CPU fallback, or of a guess about the pixels."""
    for notes in state.collectors:
        notes.sentences[sentence] = None


def add_level(level: float) -> None:
    """Tell whoever collects notes which level an automatic threshold has chosen."""
    for notes in state.collectors:
        notes.levels.append(level)


@contextmanager
def collecting_notes() -> Iterator[Notes]:
    """Collect what this thread notes while the block runs."""
    notes = Notes()
    state.collectors.append(notes)
    try:
        yield notes
    finally:
        state.collectors.pop()


@contextmanager
def using_kernels(setting: str) -> Iterator[None]:
    """Make this thread's filters on a GPU take "generated" or "interpreting" kernels."""
    outer = state.gpu_kernels
    state.gpu_kernels = setting
    try:
        yield
    finally:
        state.gpu_kernels = outer


@contextmanager
def expecting(images: int) -> Iterator[None]:
    """Say that the block's work will be done on so many images, which may repay a set-up."""
    outer = state.expected_images
    state.expected_images = images
    try:
        yield
    finally:
        state.expected_images = outer


class during:
    """Name the step in this thread's notes while the block runs.

    It is a class because a generator would take several times as long, which small calls feel.
    """

    def __init__(self, step: str) -> None:
        self._step = step

    def __enter__(self) -> None:
        self._outer_step = state.step
        state.step = self._step

    def __exit__(self, *_: object) -> None:
        state.step = self._outer_step
