"""How Numba compiles our code, and keeps it on disk.

The filters' engine is made of routines: small C functions that call each other by address. Numba
optimises a callee again inside every caller, so one large function would take several times as long
to compile, and would compile operations that a call does not need. The algorithms on whole objects
are kernels, which Python calls with arrays.
"""

import gc
import logging
import os
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
import numpy.ma  # or Numba imports it at its first call, where a fork would leave it half done
from llvmlite.binding import get_host_cpu_name
from numba import config, types
from numba.core import event
from numba.extending import intrinsic as numba_intrinsic

from morphchain.compiling.numba_internals import (
    AppDirs,
    Dispatcher,
    known_options,
    processor_features,
)
from morphchain.compiling.passes import HelperCompiler, KernelCompiler, option_for

# The last argument of every routine: a null pointer, whose only use is its type.
Pixel = Any
Routine = Callable[[int, int, Pixel], None]
Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_OPTIONS = {"error_model": "numpy", **known_options(_nrt=False), **option_for(KernelCompiler)}
_DISPATCHING = "compile", "add_overload"  # the methods of Numba's that `_Kernel` relies on

lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child forked during a compilation would wait forever
    os.register_at_fork(
        before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
    )


def compiled(routine: Routine, dtype: np.dtype[Any]) -> Any:
    """The routine for this pixel type, with its `.address` and `.ctypes`."""
    with lock:  # one copy only: tables keep its address, and the cache keeps it alive
        return _compile(routine, dtype)


@cache
def _compile(routine: Callable[..., None], dtype: np.dtype[Any]) -> Any:
    signature = types.void(types.int64, types.int64, types.CPointer(numba.from_dtype(dtype)))
    return _cached(partial(numba.cfunc, signature, **_OPTIONS), routine, dtype.str)


def kernel(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compiles a function on arrays for the types that it is called with. It releases the GIL."""
    if all(hasattr(Dispatcher, name) for name in _DISPATCHING):
        with suppress(TypeError):
            return _Kernel(function, targetoptions={"nopython": True})
    return _dispatching_in_python(function)


class _Kernel(Dispatcher or object):  # type: ignore[misc]
    """Numba picks a variant by the arguments' types, far sooner than Python could."""

    def compile(self, signature: tuple[Any, ...]) -> Any:
        with lock:
            if signature not in self.overloads:  # another thread may have been first
                self.add_overload(_variant(self.py_func, signature).overloads[signature])
            return self.overloads[signature].entry_point


def _dispatching_in_python(function: Callable[..., Result]) -> Callable[..., Result]:
    variants: dict[tuple[Any, ...], Callable[..., Result]] = {}

    def dispatch(*arguments: Any) -> Result:
        signature = tuple(map(numba.typeof, arguments))
        with lock:
            if signature not in variants:
                variants[signature] = _variant(function, signature)
        return variants[signature](*arguments)

    return dispatch


def _variant(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    options = {"nogil": True, **known_options(no_cfunc_wrapper=True), **_OPTIONS}
    return _cached(partial(numba.njit, signature, **options), function, str(signature))


def _cached(compiler: Callable[..., Any], function: Any, variant: str) -> Any:
    """Each variant has files of its own in Numba's cache, which goes by a function's name.

    Numba numbers one name's files without a lock, so two processes could swap their code. And it
    notices a change only in the function's own file.
    """
    own = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    facts = variant, _sources_digest(), _processor()
    own.__name__ = function.__name__
    own.__qualname__ = f"{function.__name__}_{sha256(str(facts).encode()).hexdigest()[:16]}"
    _NOTICE.begin_piece()
    with event.install_listener("numba:run_pass", _NOTICE), _without_collecting():
        if folder := _cache_folder(Path(function.__code__.co_filename).parent):
            for _ in range(2):
                with suppress(Exception), _caching_in(folder):
                    return compiler(cache=True)(own)
                _forget(folder, own.__qualname__)  # a full disk or a power cut may have cut a file
        _NOTICE.outlook = "To keep it, set NUMBA_CACHE_DIR to a folder that can be written."
        return compiler()(own)


@cache
def _cache_folder(source: Path) -> Path | None:
    """The first of Numba's choices that can be written. Its own test never ends on Windows."""
    users = AppDirs and AppDirs(appname="numba", appauthor=False).user_cache_dir
    for folder in map(Path, filter(None, [config.CACHE_DIR, source / "__pycache__", users])):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (probe := folder / f"{uuid.uuid4().hex}.probe").touch(exist_ok=False)
            probe.unlink()
            return folder
    return None


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    given = config.CACHE_DIR
    config.CACHE_DIR = "" if folder.name == "__pycache__" else str(folder)
    try:
        yield
    finally:
        config.CACHE_DIR = given


def _forget(folder: Path, name: str) -> None:
    for path in folder.rglob(f"*.{name}-*"):
        with suppress(OSError):
            path.unlink()


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Searching the compiler's many objects for garbage would take a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # counts them as old, or the next search would be at once
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once that the wait is for the compiler, whose passes do not run for cached code."""

    def __init__(self) -> None:
        self.is_given, self.outlook, self.pieces = False, "Later runs will start sooner.", 0
        self.watchers: list[Callable[[int], None]] = []

    def begin_piece(self) -> None:
        self.pieces += 1
        self._is_new = True

    def on_start(self, _: Any) -> None:
        if not self.is_given:
            self.is_given = True
            logging.getLogger("morphchain").warning(
                "morphchain is compiling code for this computer. %s", self.outlook
            )
        if self._is_new:
            self._is_new = False
            for watcher in self.watchers:
                watcher(self.pieces)

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _Notice()


@contextmanager
def watched(watcher: Callable[[int], None]) -> Iterator[None]:
    """Calls it before each piece of code that is compiled, with the count of all pieces so far."""
    _NOTICE.watchers.append(watcher)
    try:
        yield
    finally:
        _NOTICE.watchers.remove(watcher)


@cache
def _processor() -> tuple[Any, ...]:
    return get_host_cpu_name(), processor_features(), config.CPU_NAME, config.CPU_FEATURES


@cache
def _sources_digest() -> str:
    """Of the files that compiled code takes functions, constants or layouts from."""
    package = Path(__file__).parents[1]
    patterns = "algorithms/*/*.py", "compiling/*.py", "engines/cpu/*.py", "program/*.py"
    paths = sorted(path for pattern in patterns for path in package.glob(pattern))
    paths = [path for path in paths if not path.stem.startswith(("__init__", "cuda", "gpu"))]
    paths.append(package / "engines/operands.py")
    return sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A function in LLVM's instructions: `definition` returns a signature and an emitter."""
    return cast(Callable[..., Any], numba_intrinsic(definition))


def helper(function: Function) -> Function:
    """A piece of a kernel or a routine. It is compiled once, and LLVM inlines it into each."""
    options = known_options(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    compiler = numba.njit(forceinline=True, **options, **_OPTIONS | option_for(HelperCompiler))
    return cast(Function, compiler(function))
