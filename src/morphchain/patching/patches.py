"""Replaces the originals wherever a module holds them, and puts them back."""

import atexit
import sys
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from importlib import import_module
from types import ModuleType
from typing import Any, Self

import numpy as np

import morphchain
from morphchain.engines.dispatch import Placement
from morphchain.patching import agreement, substitutes

Function = Callable[..., Any]

_in_force: list["Patch"] = []  # the newest decides
_lock = threading.RLock()
_thread = threading.local()


class Patch:
    """What `patch` returns: a context manager, which prints as a table of the calls.

    Attributes
    ----------
    served, passed_on : collections.Counter
        By the original's full name, the calls that morphchain answered and those that it did not.
    """

    def __init__(self, device: str, workers: int | None, verbose: bool) -> None:
        Placement.of(device, workers)
        self._options, self._verbose = {"device": device, "workers": workers}, verbose
        self.served: Counter[str] = Counter()
        self.passed_on: Counter[str] = Counter()
        with _lock:
            _replace(_stand_ins())
            _in_force.append(self)
        if verbose:
            atexit.register(self.undo)

    def undo(self) -> None:
        """Puts the originals back, unless another patch is still in force."""
        with _lock:
            if self not in _in_force:
                return
            _in_force.remove(self)
            if not _in_force:
                _replace({ours: original for original, ours in _stand_ins().items()})
        if self._verbose:
            print(self, file=sys.stderr)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.undo()

    def __str__(self) -> str:
        served, passed_on = self.served, self.passed_on
        lines = [f"morphchain served {served.total():,} of {(served + passed_on).total():,} calls"]
        for name in sorted(served | passed_on):
            lines.append(f"  {name:<44}{served[name]:>7,} of {served[name] + passed_on[name]:,}")
        return "\n".join(lines)


def patch(*, device: str = "cpu", workers: int | None = None, verbose: bool = False) -> Patch:
    """Puts morphchain in the place of scikit-image's and SciPy's morphology, in all modules.

    A patched call returns what the original would: whatever morphchain does not serve, or would
    answer differently, goes to the original. The patch lasts until its `with` block ends or its
    `undo` is called, and else for good.

    Parameters
    ----------
    device : str
        With "auto", large calls may use a GPU.
    workers : int, optional
        The most CPU threads for a call. By default all.
    verbose : bool
        Print which calls were served when the patch ends, or Python does.

    Returns
    -------
    Patch

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.ndimage
    >>> with patch() as calls:
    ...     scipy.ndimage.maximum_filter(np.array([0, 0, 7, 0]), 3).tolist()
    [0, 7, 7, 7]
    >>> calls.served
    Counter({'scipy.ndimage.maximum_filter': 1})
    """
    return Patch(device, workers, verbose)


@cache
def _stand_ins() -> dict[Function, Function]:
    """For each original. Made once, so that one which somebody still holds stays valid."""
    found = {}
    for module, tests in agreement.TESTS.items():
        for name, agrees in tests.items():
            if original := getattr(import_module(module), name, None):  # another version's may go
                found[original] = _stand_in(module, name, original, agrees)
    return found


def _stand_in(module: str, name: str, original: Function, agrees: Function) -> Function:
    is_scipys, full_name = module == "scipy.ndimage", f"{module}.{name}"
    home = substitutes if hasattr(substitutes, name) else morphchain
    ours = getattr(morphchain.ndimage, name).__wrapped__ if is_scipys else getattr(home, name)
    keeps_layout = agrees in (agreement.gray, agreement.tophat)

    @wraps(original)
    def function(*arguments: Any, **keywords: Any) -> Any:
        patches = _in_force[-1:]
        # Some of our functions leave rare cases to the originals, and must then reach those.
        if not patches or getattr(_thread, "is_serving", False):
            return original(*arguments, **keywords)
        _thread.is_serving = True
        try:
            with suppress(Exception):  # the original has its own answer, or its own error
                if agrees(*arguments, **keywords):
                    result = ours(*arguments, **patches[0]._options | keywords)
                    patches[0].served[full_name] += 1
                    return result if keeps_layout else _in_c_order(result, arguments, keywords)
        finally:
            _thread.is_serving = False
        patches[0].passed_on[full_name] += 1
        return original(*arguments, **keywords)

    return function


def _in_c_order(result: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Compiled code may rely on it. An output that the caller gave stays as it is."""
    if type(result) is not np.ndarray or result.flags.c_contiguous:
        return result
    is_given = any(result is one for one in (*arguments, *keywords.values()))
    return result if is_given else np.ascontiguousarray(result)


def _replace(replacements: dict[Function, Function]) -> None:
    by_identity = {id(old): new for old, new in replacements.items()}
    for module in list(sys.modules.values()):
        if issubclass(type(module), ModuleType):
            names = object.__getattribute__(module, "__dict__")  # leaves a lazy module asleep
            for name, value in list(names.items()):
                if id(value) in by_identity:
                    names[name] = by_identity[id(value)]
