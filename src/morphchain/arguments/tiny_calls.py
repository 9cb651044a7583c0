"""Gives the usual calls on a tiny plane, such as an object's crop, a way of their own.

Reading all arguments and preparing would take longer than the other libraries' whole call.
A way returns None for whatever is unusual or wrong, and the function then does as it always does.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from morphchain.engines.last_run import note_device
from morphchain.engines.shortcuts import note_other_work

Function = TypeVar("Function", bound=Callable[..., Any])
Plane = NDArray[Any]

_MOST_PIXELS = 32 * 32
LABELS, GRAYS, ALL = (
    frozenset(map(np.dtype, f"u1 u2 u4 i1 i2 i4 i8 {more}".split()))
    for more in ("", "f4 f8", "f4 f8 ?")
)


def on_tiny_planes(way: Callable[..., Any]) -> Callable[[Function], Function]:
    """`way` takes the first few of the function's arguments, by the same names."""
    names = way.__code__.co_varnames[1 : way.__code__.co_argcount + way.__code__.co_kwonlyargcount]
    known, most = frozenset(names), way.__code__.co_argcount

    def decorate(function: Function) -> Function:
        @wraps(function)
        def shortened(*arguments: Any, **keywords: Any) -> Any:
            if (
                0 < len(arguments) <= most
                and is_tiny(arguments[0], ALL)
                and known.issuperset(keywords)
                and (result := way(*arguments, **keywords)) is not None
            ):
                note_device(None)
                note_other_work()
                return result
            return function(*arguments, **keywords)

        return cast(Function, shortened)

    return decorate


def is_tiny(image: Any, dtypes: frozenset[np.dtype[Any]]) -> bool:
    return (
        type(image) is np.ndarray
        and image.ndim == 2
        and 0 < image.size <= _MOST_PIXELS
        and image.dtype in dtypes
    )


def plain(image: Plane) -> Plane:
    """Any other layout would be compiled for again."""
    return image if image.flags.carray else image.copy()
