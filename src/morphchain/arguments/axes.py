"""Which axes a footprint spans, and the order in which an engine should walk them."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from operator import index
from typing import Any, TypeGuard

from morphchain.engines.wrappers import dimensions_of

Axis = int | str  # a name is that of an xarray's dimension
Axes = Axis | Sequence[Axis] | None

# A last axis shorter than this, such as a colour axis, makes rows too short to be worth it.
_SHORTEST_BATCH_ROW = 32
# Below this, even a spanned axis gives way: starting a row costs more than reading with a stride.
_SHORTEST_ROW = 16
_LONG_ROW = 64


def spanned_axes(
    ndim: int, axes: Axes, channel_axis: Axis | None, given: Any = None
) -> tuple[int, ...]:
    """Numbers the axes from 0. `given` is the caller's image, which may have names for them."""
    if axes is None and channel_axis is None:
        return tuple(range(ndim))
    if channel_axis is None and type(axes) is int and -ndim <= axes < ndim:
        return (axes % ndim,)
    if channel_axis is None and type(axes) is tuple and _are_plain(axes, ndim):
        return axes
    names = dimensions_of(given)
    channel = None if channel_axis is None else _axis(channel_axis, ndim, "channel_axis", names)
    if axes is None:
        spanned = tuple(axis for axis in range(ndim) if axis != channel)
    else:
        several = axes if isinstance(axes, Iterable) and not isinstance(axes, str) else [axes]
        spanned = tuple(_axis(axis, ndim, "axes", names) for axis in several)
    if len(set(spanned)) < len(spanned):
        raise ValueError(f"axes={axes!r} names an axis twice")
    if channel in spanned:
        raise ValueError(f"axes={axes!r} includes channel_axis={channel_axis}")
    if not spanned:
        raise ValueError("axes or channel_axis leave no axis for the footprint to span")
    return spanned


def _are_plain(axes: tuple[Any, ...], ndim: int) -> TypeGuard[tuple[int, ...]]:
    """Whether they are the last few in order, as our own calls of each other mostly pass."""
    return bool(axes) and axes == tuple(range(ndim)[-len(axes) :]) and {*map(type, axes)} == {int}


def _axis(axis: Any, ndim: int, name: str, dimensions: tuple[Any, ...]) -> int:
    if isinstance(axis, str) and dimensions:
        if axis not in dimensions:
            raise ValueError(f"{name} names {axis!r}, but the image has {dimensions}")
        return dimensions.index(axis)
    try:
        number = index(axis)
    except TypeError:
        raise TypeError(f"{name} takes integers, not {axis!r}") from None
    if not -ndim <= number < ndim:
        raise ValueError(f"{name} names axis {number}, but the image is {ndim}-D")
    return number % ndim


@lru_cache(maxsize=1024)
def walking_order(
    shape: tuple[int, ...], strides: tuple[int, ...], spanned: tuple[int, ...]
) -> tuple[int, ...]:
    """The axes from slowest to fastest: as they lie in memory, but with the batch outermost."""
    order = sorted(range(len(shape)), key=lambda axis: (shape[axis] > 1, -abs(strides[axis])))
    fastest = order[-1] if shape[order[-1]] >= _SHORTEST_BATCH_ROW else None
    order.sort(key=lambda axis: axis in spanned or axis == fastest)
    if shape[order[-1]] < _SHORTEST_ROW and max(shape[axis] for axis in spanned) >= _LONG_ROW:
        order.sort(key=lambda axis: axis in spanned and shape[axis] >= _SHORTEST_ROW)
    return tuple(order)
