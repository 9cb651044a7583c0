"""Where each thread's latest operation ran."""

import threading

_thread = threading.local()


def note_device(gpu: int | None) -> None:
    _thread.device = "cpu" if gpu is None else f"cuda:{gpu}"


def last_device() -> str:
    return getattr(_thread, "device", "cpu")
