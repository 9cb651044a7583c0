"""Steps that go by way of the host, though a GPU was asked for or holds their pixels."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

NO_GPU_FORM = "it has no GPU form for these settings"
TOO_WINDING = "its paths are too long and winding for a GPU"
ACROSS_TILES = "objects are joined across tiles there"
TOO_LARGE = "it needs more memory than the GPU has"

_thread = threading.local()
_warned: set[str] = set()


def warn_once(problem: str) -> None:
    if problem not in _warned:
        _warned.add(problem)
        warnings.warn(f"morphchain is using the CPU. {problem}", RuntimeWarning, stacklevel=2)


def note(reason: str, warns: bool = False) -> None:
    """With `warns`, it becomes a warning where nobody collects notes."""
    sentence = f"{getattr(_thread, 'step', 'A step')} went by way of the CPU, since {reason}."
    remark(sentence)
    if warns and not getattr(_thread, "listeners", ()):
        warn_once(sentence)


def remark(sentence: str) -> None:
    """For whoever collects notes. A step's guess about the pixels goes the same way."""
    for notes in getattr(_thread, "listeners", ()):
        notes[sentence] = None


class during:
    """Names the step in this thread's notes. A generator would take several times as long."""

    def __init__(self, step: str) -> None:
        self._step = step

    def __enter__(self) -> None:
        self._before = getattr(_thread, "step", "A step")
        _thread.step = self._step

    def __exit__(self, *_: object) -> None:
        _thread.step = self._before


@contextmanager
def noted() -> Iterator[dict[str, None]]:
    """Collects what this thread notes meanwhile, each sentence once."""
    notes: dict[str, None] = {}
    listeners = vars(_thread).setdefault("listeners", [])
    listeners.append(notes)
    try:
        yield notes
    finally:
        listeners.pop()
