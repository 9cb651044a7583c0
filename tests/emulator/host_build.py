"""Compiles CUDA source with g++, and launches its kernels with every argument checked."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

HEADER = Path(__file__).with_name("cuda_on_host.h")
BUILDS = Path(__file__).parents[2] / "build" / "emulator"
SANITIZED = "libasan" in os.environ.get("LD_PRELOAD", "")
COMMON_FLAGS = ["-std=c++20", "-O1", "-fPIC", "-fno-strict-aliasing", "-ffp-contract=off"]
CHECKING_FLAGS = ["-fsanitize=alignment", "-fno-sanitize-recover=all"]
CHECKING_FLAGS += ["-g", "-fsanitize=address,undefined"] if SANITIZED else []
COUNTING_FLAGS = ["-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"]

KERNEL = re.compile(r'extern "C" __global__ void (?:__launch_bounds__\(.*?\) )?(\w+)\(([^)]*)\)')
C_TYPES = {"int": np.int32, "long long": np.int64}
OUTCOMES = {1: "threads of a block met different barriers", 2: "wrote beyond its shared memory"}


class KernelFaultError(AssertionError):
    pass


class Launch(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int) for name in ("blocks", "threads", "shared_bytes", "downward")),
        ("arguments", ctypes.c_void_p),
    )


class Counts(ctypes.Structure):
    """As in counting.h."""

    _fields_ = tuple(
        (name, ctypes.c_longlong)
        for name in (
            *("global_bytes", "global_sectors", "global_requests", "narrow_requests"),
            *("shared_requests", "conflicts"),
        )
    )


@cache
def build(code, counting=False):
    entries = "".join(
        f'extern "C" int launch_{name}(Launch* launch) {{ return run_grid({name}, *launch); }}\n'
        for name, _ in KERNEL.findall(code)
    )
    counters = HEADER.with_name("counting.h").read_text() if counting else ""
    text = f"{HEADER.read_text()}\n{counters}\n{code}\n{entries}"
    flags = [*COMMON_FLAGS, *(COUNTING_FLAGS if counting else CHECKING_FLAGS)]
    library = BUILDS / f"{hashlib.sha256((text + str(flags)).encode()).hexdigest()[:20]}.so"
    if not library.exists():
        BUILDS.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=BUILDS) as folder:
            compiled, fresh = Path(folder, "kernels.o"), Path(folder, "kernels.so")
            _gcc([*flags, "-c", "-x", "c++", "-", "-o", compiled], text)
            _gcc([*([] if counting else flags), "-shared", "-Wl,-Bsymbolic", compiled, "-o", fresh])
            fresh.replace(library)
    return ctypes.CDLL(str(library))


def _gcc(arguments, text=""):
    plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    command = ["g++", *arguments]
    done = subprocess.run(command, input=text, capture_output=True, text=True, env=plain)
    assert done.returncode == 0, done.stderr


def parameters(code, name):
    """For each parameter, its NumPy type and whether it is a pointer to that."""
    for parameter in dict(KERNEL.findall(code))[name].split(","):
        words = re.sub(r"const|__restrict__|\*", " ", parameter).split()[:-1]
        yield C_TYPES[" ".join(words)], "*" in parameter


def launch(code, name, blocks, threads, shared_bytes, downward, scalars, watched=None):
    """With the address ranges of global memory in `watched`, returns the Counts."""
    library = build(code, watched is not None)
    holders = [np.array(scalar) for scalar in scalars]
    addresses = np.array([holder.ctypes.data for holder in holders], np.uintp)
    request = Launch(blocks, threads, shared_bytes, downward, addresses.ctypes.data)
    if watched is not None:
        assert len(watched) <= 64
        library.watch(np.array(watched, np.uintp).tobytes(), len(watched))
    if outcome := getattr(library, f"launch_{name}")(ctypes.byref(request)):
        raise KernelFaultError(f"{name}: {OUTCOMES[outcome]}")
    if watched is None:
        return None
    library.take_counts(ctypes.byref(counts := Counts()))
    return counts
