"""Repeats a call on a tiny image without reading its arguments again, which takes most of its time.

A call is watched once. If all that it did was to run one Program from the image to the result,
the next call with such an image and equal arguments runs just that Program.
"""

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from morphchain.engines.last_run import note_device

Function = TypeVar("Function", bound=Callable[..., Any])
Filler = Callable[[NDArray[Any], NDArray[Any]], None]

_MOST_PIXELS = 64 * 64
_MOST_KNOWN = 1024  # for each function
_PLAIN = frozenset({int, float, bool, str, type(None)})


class _Run(NamedTuple):
    fill: Filler
    image: NDArray[Any]
    out: NDArray[Any]


class _Thread(threading.local):
    runs: list[_Run | None] | None = None


_thread = _Thread()


def note_run(fill: Filler, image: NDArray[Any], out: NDArray[Any]) -> None:
    """`fill(image, out)` has just been done, and would do for other arrays like these."""
    if _thread.runs is not None:
        _thread.runs.append(_Run(fill, image, out))


def note_other_work() -> None:
    """The call does more than its Program, such as to warn or to look at pixels."""
    if _thread.runs is not None:
        _thread.runs.append(None)


def with_shortcuts(function: Function) -> Function:
    """Only for a function whose Program does not depend on the image's values."""

    @wraps(function)
    def shortened(*arguments: Any, **keywords: Any) -> Any:
        image = arguments[0] if arguments else None
        if type(image) is not np.ndarray or not 0 < image.size <= _MOST_PIXELS:
            return function(*arguments, **keywords)
        if not image.flags.carray:  # such as a crop. The result keeps the order of its axes.
            if not (image := image.copy("K")).flags.carray:
                return function(*arguments, **keywords)
            arguments = image, *arguments[1:]
        others = (*arguments[1:], *keywords.values()) if keywords else arguments[1:]
        try:
            key = image.shape, image.dtype, *keywords, *map(_frozen, others)
        except TypeError:
            return function(*arguments, **keywords)
        if shortcut := (known := _known(function)).get(key):
            fill, dtype = shortcut
            fill(image, out := np.empty(image.shape, dtype))
            if _thread.runs is not None:
                note_run(fill, image, out)
            note_device(None)
            return out
        outer, runs = _thread.runs, cast("list[_Run | None]", [])
        _thread.runs = runs
        try:
            result = function(*arguments, **keywords)
        finally:
            _thread.runs = outer
        if outer is not None:
            outer += runs
        if len(runs) == 1 and (run := runs[0]) and _is_all(run, image, others, result):
            if len(known) >= _MOST_KNOWN:
                known.clear()
            known[key] = run.fill, result.dtype
        return result

    return cast(Function, shortened)


@cache
def _known(_: Callable[..., Any]) -> dict[Any, tuple[Filler, np.dtype[Any]]]:
    return {}


def _frozen(value: Any) -> Any:
    """With its type, since 3.0 may be refused where 3 is not."""
    kind = type(value)
    if kind in _PLAIN:
        return kind, value
    if kind is tuple:
        return tuple(map(_frozen, value))
    if kind is np.ndarray and value.size <= _MOST_PIXELS and not value.dtype.hasobject:
        return value.dtype, value.shape, value.tobytes()
    raise TypeError


def _is_all(run: _Run, image: NDArray[Any], others: tuple[Any, ...], result: Any) -> bool:
    """Whether the run went from the very image to the very result, which is no argument."""
    if type(result) is not np.ndarray or any(result is one for one in (image, *others)):
        return False
    return all(
        np.may_share_memory(a, b) and a.shape == b.shape == image.shape and a.strides == b.strides
        for a, b in ((run.image, image), (run.out, result))
    )
