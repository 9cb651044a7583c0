"""Checks the footprint that a user passes, and lays it along the image's axes."""

from collections.abc import Sequence
from functools import lru_cache
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from morphchain.decomposition.element import (
    LONGEST_SIDE,
    MOST_CELLS,
    MOST_CHORDS,
    Element,
    too_large,
    too_scattered,
    unpack,
)
from morphchain.program.lowering import Footprint

FootprintLike = Any  # an array, or scikit-image's sequence of (array, repeats)

MOST_REPEATS = 10_000
SIZE_LIMIT = f"the limit is {MOST_CELLS:,} cells and {LONGEST_SIDE:,} a side"


class Drawing(NamedTuple):
    """A footprint array as given, in a form that hashes."""

    shape: tuple[int, ...]
    packed: bytes
    repeats: int


def read_footprint(footprint: FootprintLike) -> tuple[Drawing, ...]:
    if not _is_sequence(footprint):
        return (_drawing(footprint, 1),)
    for step in footprint:
        if not _is_step(step):
            raise ValueError("each step of a footprint sequence must be a pair (array, repeats)")
        if not isinstance(step[1], Integral):
            raise TypeError(f"footprint has a repeat count of {step[1]!r}, which is no integer")
        if step[1] < 0:
            raise ValueError(f"footprint has a negative repeat count, {step[1]}")
    return tuple(_drawing(array, int(repeats)) for array, repeats in footprint)


@lru_cache
def cross(ndim: int) -> tuple[Drawing, ...]:
    """scikit-image's default footprint."""
    return read_footprint(np.abs(np.indices((3,) * ndim) - 1).sum(axis=0) <= 1)


def _is_sequence(footprint: FootprintLike) -> bool:
    return isinstance(footprint, list | tuple) and any(map(_is_step, footprint))


def _is_step(step: Any) -> bool:
    if not isinstance(step, list | tuple) or len(step) != 2:
        return False
    return bool(getattr(step[0], "ndim", 0)) and not getattr(step[1], "ndim", 0)


def _drawing(array: Any, repeats: int) -> Drawing:
    try:
        array = np.asarray(array.get() if hasattr(array, "__cuda_array_interface__") else array)
    except ValueError as error:
        raise ValueError("footprint has rows of different lengths") from error
    if array.dtype.kind not in "biuf":
        raise TypeError(f"footprint must hold bools or real numbers, not {array.dtype}")
    if array.ndim == 0:
        raise ValueError(f"footprint must be an array such as disk(3), not the number {array}")
    if too_large(array.shape):
        raise ValueError(f"footprint of shape {array.shape} is too large: {SIZE_LIMIT}")
    cells = array != 0 if array.dtype.kind == "f" else array
    return Drawing(array.shape, np.packbits(cells).tobytes(), repeats)


def place(drawings: Sequence[Drawing], axes: Sequence[int], ndim: int, binary: bool) -> Footprint:
    """The elements to apply in turn, with axis `i` of each drawing along `axes[i]`."""
    _check_dimensions(drawings, axes, ndim)
    if binary and not all(drawing.repeats for drawing in drawings):
        raise ValueError("footprint has a repeat count of 0, which binary operations do not take")
    # scikit-image applies the first step at least once.
    counts = [max(drawings[0].repeats, 1), *(drawing.repeats for drawing in drawings[1:])]
    if sum(counts) > MOST_REPEATS:
        raise ValueError(f"footprint has {sum(counts):,} steps: the limit is {MOST_REPEATS:,}")
    whole = 1 + np.dot(counts, np.array([drawing.shape for drawing in drawings]) - 1)
    if too_large(shape := tuple(whole.tolist())):
        raise ValueError(f"footprint adds up to shape {shape}, which is too large: {SIZE_LIMIT}")

    elements: list[Element] = []
    for drawing, count in zip(drawings, counts, strict=True):
        elements += [_element(drawing, axes, ndim, binary)] * count
    return tuple(elements)


def _check_dimensions(drawings: Sequence[Drawing], axes: Sequence[int], ndim: int) -> None:
    for drawing in drawings:
        if (given := len(drawing.shape)) == len(axes):
            continue
        if len(axes) < ndim:
            raise ValueError(
                f"footprint is {given}-D, but axes or channel_axis leave it {len(axes)} axes"
            )
        problem = f"footprint is {given}-D, but the image is {ndim}-D"
        if given > ndim:
            raise ValueError(problem)
        raise ValueError(
            f"{problem}. Name the axes that it spans, such as axes={tuple(range(-given, 0))}, "
            "or pass channel_axis= for a colour image"
        )


def _element(drawing: Drawing, axes: Sequence[int], ndim: int, binary: bool) -> Element:
    mask = unpack(drawing.shape, drawing.packed)
    if not mask.any():
        raise ValueError("footprint is empty: it must have at least one cell that is not 0")
    if too_scattered(mask):
        raise ValueError(f"footprint is too scattered: the limit is {MOST_CHORDS:,} runs of cells")
    mask = mask.reshape(mask.shape + (1,) * (ndim - mask.ndim))
    mask = np.moveaxis(mask, range(len(axes)), axes)
    # For even sizes, scikit-image's binary functions centre after the middle, the others before.
    centre = (np.array(mask.shape) - (0 if binary else 1)) // 2
    return Element.of(mask, tuple((-centre).tolist()))
