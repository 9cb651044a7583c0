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
BUILDS = Path(__file__).parents[3] / "build" / "emulator"
SANITIZED = "libasan" in os.environ.get("LD_PRELOAD", "")
FLAGS = ["-std=c++20", "-O1", "-fPIC", "-fno-strict-aliasing", "-ffp-contract=off"]
FLAGS += ["-fsanitize=alignment", "-fno-sanitize-recover=all"]
FLAGS += ["-g", "-fsanitize=address,undefined"] if SANITIZED else []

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


@cache
def build(code):
    entries = "".join(
        f'extern "C" int launch_{name}(Launch* launch) {{ return run_grid({name}, *launch); }}\n'
        for name, _ in KERNEL.findall(code)
    )
    text = f"{HEADER.read_text()}\n{code}\n{entries}"
    library = BUILDS / f"{hashlib.sha256((text + str(FLAGS)).encode()).hexdigest()[:20]}.so"
    if not library.exists():
        BUILDS.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=BUILDS) as folder:
            fresh = Path(folder, "kernels.so")
            _gcc([*FLAGS, "-shared", "-Wl,-Bsymbolic", "-x", "c++", "-", "-o", fresh], text)
            fresh.replace(library)
    return ctypes.CDLL(str(library))


def _gcc(arguments, text):
    plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    command = ["g++", *arguments]
    done = subprocess.run(command, input=text, capture_output=True, text=True, env=plain)
    assert done.returncode == 0, done.stderr


def parameters(code, name):
    """For each parameter, its NumPy type and whether it is a pointer to that."""
    for parameter in dict(KERNEL.findall(code))[name].split(","):
        words = re.sub(r"const|__restrict__|\*", " ", parameter).split()[:-1]
        yield C_TYPES[" ".join(words)], "*" in parameter


def launch(code, name, shape, scalars):
    holders = [np.array(scalar) for scalar in scalars]
    addresses = np.array([holder.ctypes.data for holder in holders], np.uintp)
    request = Launch(*shape, addresses.ctypes.data)
    if outcome := getattr(build(code), f"launch_{name}")(ctypes.byref(request)):
        raise KernelFaultError(f"{name}: {OUTCOMES[outcome]}")
