"""Runs the shipped CUDA source and launch code with no GPU. It proves results, never speed."""

import sys
from contextlib import contextmanager
from unittest import mock

from emulator import stand_in
from morphchain.engines import dispatch
from morphchain.engines.cuda import runtime, transfers


def forget_gpus():
    for function in vars(runtime).values():
        getattr(function, "cache_clear", lambda: None)()
    vars(transfers._thread).clear()
    dispatch._warned.clear()


@contextmanager
def emulated_gpus():
    """Puts the stand-in in CuPy's place, and yields its machine."""
    real = sys.modules.get("cupy")
    sys.modules["cupy"] = stand_in
    forget_gpus()
    try:
        with mock.patch.object(stand_in, "machine", stand_in.Machine()) as machine:
            yield machine
    finally:
        forget_gpus()
        del sys.modules["cupy"]
        if real is not None:
            sys.modules["cupy"] = real
