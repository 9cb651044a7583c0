"""Checks the footprint that a user passes, and lays it along the image's axes."""

from collections.abc import Sequence
from functools import lru_cache
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from morphchain.decomposition.bcodes import BCode
from morphchain.decomposition.chain import Chain
from morphchain.decomposition.checks import height_array, real_array
from morphchain.decomposition.element import (
    MOST_CHORDS,
    MOST_HEIGHTS,
    Element,
    laid_along,
    pack,
    too_scattered,
    unpack,
)
from morphchain.decomposition.frames import SIZE_LIMIT, too_large
from morphchain.decomposition.gray_chain import GrayChain
from morphchain.decomposition.planner import SHORTEST_SEARCH_SECONDS
from morphchain.decomposition.recipe import Recipe, Union
from morphchain.program.lowering import Footprint

FootprintLike = Any  # an array, a Chain, a BCode, or scikit-image's sequence of (array, repeats)
StructureLike = Any  # an array of heights, or a GrayChain

MOST_REPEATS = 10_000
_HIGHEST_EXACT = 2.0**50  # sums of a few integer heights are exact as floats


class Drawing(NamedTuple):
    """A footprint array or heights as given, in a form that hashes."""

    shape: tuple[int, ...]
    packed: bytes
    repeats: int = 1
    flat: bool = True
    factors: tuple[Union, ...] = ()


class Pixels(NamedTuple):
    """What elements must know of the image that they meet."""

    integer: bool
    late_centre: bool  # for even sizes, as in scikit-image's binary functions
    stake: float  # see `Element`


def read_structure(structure: StructureLike, footprint: FootprintLike = None) -> Drawing:
    chain = structure if isinstance(structure, GrayChain) else None
    array = real_array(chain.to_heights() if chain else structure, "structure")
    if array.size > MOST_HEIGHTS or too_large(array.shape):
        raise ValueError(
            f"structure of shape {array.shape} is too large: the limit is {MOST_HEIGHTS:,} cells"
        )
    if footprint is not None:
        (drawing, *others) = read_footprint(footprint)
        if others or drawing.repeats != 1:
            raise ValueError("structure cannot be combined with a footprint sequence")
        if drawing.shape != array.shape:
            raise ValueError(f"structure has shape {array.shape}, but footprint {drawing.shape}")
        array, chain = np.where(unpack(drawing.shape, drawing.packed, True), array, -np.inf), None
    factors = chain._unions() if chain else ()
    return Drawing(array.shape, pack(height_array(array, "structure")), 1, False, factors)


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
    shaped = isinstance(step[0], Chain | BCode) or bool(getattr(step[0], "ndim", 0))
    return shaped and not getattr(step[1], "ndim", 0)


def _drawing(given: Any, repeats: int) -> Drawing:
    array = real_array(given.to_footprint() if isinstance(given, BCode) else given, "footprint")
    if too_large(array.shape):
        raise ValueError(f"footprint of shape {array.shape} is too large: {SIZE_LIMIT}")
    factors = given._unions() if isinstance(given, Chain) else ()
    cells = array != 0 if array.dtype.kind == "f" else array
    return Drawing(array.shape, np.packbits(cells).tobytes(), repeats, True, factors)


def place(drawings: Sequence[Drawing], axes: Sequence[int], ndim: int, pixels: Pixels) -> Footprint:
    """The elements to apply in turn, with axis `i` of each drawing along `axes[i]`."""
    _check_dimensions(drawings, axes, ndim)
    if pixels.late_centre and not all(drawing.repeats for drawing in drawings):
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
        elements += [_element(drawing, axes, ndim, pixels)] * count
    return tuple(elements)


def _check_dimensions(drawings: Sequence[Drawing], axes: Sequence[int], ndim: int) -> None:
    for drawing in drawings:
        if (given := len(drawing.shape)) == len(axes):
            continue
        name = "footprint" if drawing.flat else "structure"
        if len(axes) < ndim:
            raise ValueError(
                f"{name} is {given}-D, but axes or channel_axis leave it {len(axes)} axes"
            )
        problem = f"{name} is {given}-D, but the image is {ndim}-D"
        if given > ndim:
            raise ValueError(problem)
        raise ValueError(
            f"{problem}. Name the axes that it spans, such as axes={tuple(range(-given, 0))}, "
            "or pass channel_axis= for a colour image"
        )


def _element(drawing: Drawing, axes: Sequence[int], ndim: int, pixels: Pixels) -> Element:
    cells, factors = unpack(drawing.shape, drawing.packed, drawing.flat), drawing.factors
    integer = pixels.integer and not drawing.flat
    if integer:
        cells = np.rint(cells) + 0.0  # no negative zeros, which would differ as bytes
        if np.abs(cells[np.isfinite(cells)]).max() > _HIGHEST_EXACT:
            raise ValueError("structure has heights beyond 2**50, the limit for integer images")
        if any(term.height % 1 for factor in factors for term in factor):
            factors = ()
    elif drawing.flat and not cells.any():
        raise ValueError("footprint is empty: it must have at least one cell that is not 0")
    elif drawing.flat and too_scattered(cells):
        raise ValueError(f"footprint is too scattered: the limit is {MOST_CHORDS:,} runs of cells")

    cells = laid_along(cells, axes, ndim)
    sizes: tuple[int, ...] = cells.shape
    corner = tuple(-((size - (not pixels.late_centre)) // 2) for size in sizes)
    factors = Recipe(factors).embedded(axes, ndim).unions
    # Where no search could pay, images of all sizes share the plan.
    stake = pixels.stake if pixels.stake * cells.size >= SHORTEST_SEARCH_SECONDS else 0
    return Element.of(cells, corner, integer=integer, factors=factors, stake=stake)
