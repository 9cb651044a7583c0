"""Checks the footprint that a user passes, and lays it along the image's axes."""

from collections.abc import Sequence
from functools import lru_cache
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.checks import height_array, not_empty, real_array
from morphchain.decomposition.bcodes import BCode
from morphchain.decomposition.chain import Chain
from morphchain.decomposition.gray_chain import GrayChain
from morphchain.geometry.centring import SIZE_LIMIT, too_large
from morphchain.geometry.recipe import Mask, Recipe, Union
from morphchain.planning.element import (
    MOST_CHORDS,
    MOST_HEIGHTS,
    Element,
    laid_along,
    pack,
    too_scattered,
    unpack,
)
from morphchain.planning.planner import SHORTEST_SEARCH_SECONDS
from morphchain.program.lowering import Footprint

FootprintLike = Any  # an array, a Chain, a BCode, or scikit-image's sequence of (array, repeats)
StructureLike = Any  # an array of heights, or a GrayChain

MOST_REPEATS = 10_000
_HIGHEST_EXACT = 2.0**50  # sums of a few integer heights are exact as floats


class FootprintKey(NamedTuple):
    """A footprint array or heights as given, in a form that hashes."""

    shape: tuple[int, ...]
    packed: bytes
    repeats: int = 1
    flat: bool = True
    factors: tuple[Union, ...] = ()
    sides: tuple[int, ...] = ()  # its numbers, if the caller may have meant them as a shape


class ImageTraits(NamedTuple):
    """What elements must know of the image that they meet."""

    integer: bool
    late_centre: bool  # for even sizes, as in scikit-image's binary functions
    comparison_seconds: float  # see `Element`


def read_structure(structure: StructureLike, footprint: FootprintLike = None) -> FootprintKey:
    chain = structure if isinstance(structure, GrayChain) else None
    array = real_array(chain.to_heights() if chain else structure, "structure")
    if array.size > MOST_HEIGHTS or too_large(array.shape):
        raise ValueError(
            f"structure of shape {array.shape} is too large: the limit is {MOST_HEIGHTS:,} cells"
        )
    if footprint is not None:
        (key, *others) = read_footprint(footprint)
        if others or key.repeats != 1:
            raise ValueError("structure cannot be combined with a footprint sequence")
        if key.shape != array.shape:
            raise ValueError(f"structure has shape {array.shape}, but footprint {key.shape}")
        array, chain = np.where(unpack(key.shape, key.packed, True), array, -np.inf), None
    factors = chain._unions() if chain else ()
    return FootprintKey(array.shape, pack(height_array(array, "structure")), 1, False, factors)


def read_footprint(footprint: FootprintLike) -> tuple[FootprintKey, ...]:
    if not _is_sequence(footprint):
        return (_key(footprint, 1),)
    for step in footprint:
        if not _is_step(step):
            raise ValueError("each step of a footprint sequence must be a pair (array, repeats)")
        if not isinstance(step[1], Integral):
            raise TypeError(f"footprint has a repeat count of {step[1]!r}, which is no integer")
        if step[1] < 0:
            raise ValueError(f"footprint has a negative repeat count, {step[1]}")
    return tuple(_key(array, int(repeats)) for array, repeats in footprint)


@lru_cache
def cross(ndim: int) -> tuple[FootprintKey, ...]:
    """scikit-image's default footprint."""
    return read_footprint(np.abs(np.indices((3,) * ndim) - 1).sum(axis=0) <= 1)


def _is_sequence(footprint: FootprintLike) -> bool:
    return isinstance(footprint, list | tuple) and any(map(_is_step, footprint))


def _is_step(step: Any) -> bool:
    if not isinstance(step, list | tuple) or len(step) != 2:
        return False
    shaped = isinstance(step[0], Chain | BCode) or bool(getattr(step[0], "ndim", 0))
    return shaped and not getattr(step[1], "ndim", 0)


def read_mask(given: Any, name: str = "footprint") -> Mask:
    """One array's cells, with every check."""
    _check_cells(mask := _cells(given, name).astype(bool), name)
    return mask


def _cells(given: Any, name: str) -> NDArray[Any]:
    array = real_array(given.to_footprint() if isinstance(given, BCode) else given, name)
    if too_large(array.shape):
        raise ValueError(f"{name} of shape {array.shape} is too large: {SIZE_LIMIT}")
    return array


def _check_cells(mask: Mask, name: str) -> None:
    """The slower checks, which a filter makes only when it plans."""
    if too_scattered(not_empty(mask, name)):
        raise ValueError(f"{name} is too scattered: the limit is {MOST_CHORDS:,} runs of cells")


def _key(given: Any, repeats: int) -> FootprintKey:
    array = _cells(given, "footprint")
    factors = given._unions() if isinstance(given, Chain) else ()
    cells = array != 0 if array.dtype.kind == "f" else array
    may_be_a_shape = array.ndim == 1 and array.dtype.kind == "i" and isinstance(given, list | tuple)
    sides = tuple(array.tolist()) if may_be_a_shape and array.max(initial=0) > 1 else ()
    return FootprintKey(array.shape, np.packbits(cells).tobytes(), repeats, True, factors, sides)


def place(
    keys: Sequence[FootprintKey], axes: Sequence[int], ndim: int, traits: ImageTraits
) -> Footprint:
    """The elements to apply in turn, with axis `i` of each key along `axes[i]`."""
    check_dimensions(keys, axes, ndim)
    if traits.late_centre and not all(key.repeats for key in keys):
        raise ValueError("footprint has a repeat count of 0, which binary operations do not take")
    # scikit-image applies the first step at least once.
    counts = [max(keys[0].repeats, 1), *(key.repeats for key in keys[1:])]
    if sum(counts) > MOST_REPEATS:
        raise ValueError(f"footprint has {sum(counts):,} steps: the limit is {MOST_REPEATS:,}")
    whole = 1 + np.dot(counts, np.array([key.shape for key in keys]) - 1)
    if too_large(shape := tuple(whole.tolist())):
        raise ValueError(f"footprint adds up to shape {shape}, which is too large: {SIZE_LIMIT}")

    elements: list[Element] = []
    for key, count in zip(keys, counts, strict=True):
        elements += [_element(key, axes, ndim, traits)] * count
    return tuple(elements)


def check_dimensions(keys: Sequence[FootprintKey], axes: Sequence[int], ndim: int) -> None:
    for key in keys:
        if (given := len(key.shape)) == len(axes):
            continue
        if key.sides:
            cure = f"For a box of that shape, pass np.ones({key.sides})"
            raise ValueError(f"footprint is an array of cells, and {key.sides} is 1-D. {cure}")
        name = "footprint" if key.flat else "structure"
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


def _element(key: FootprintKey, axes: Sequence[int], ndim: int, traits: ImageTraits) -> Element:
    cells, factors = unpack(key.shape, key.packed, key.flat), key.factors
    integer = traits.integer and not key.flat
    if integer:
        cells = np.rint(cells) + 0.0  # no negative zeros, which would differ as bytes
        if np.abs(cells[np.isfinite(cells)]).max() > _HIGHEST_EXACT:
            raise ValueError("structure has heights beyond 2**50, the limit for integer images")
        if any(term.height % 1 for factor in factors for term in factor):
            factors = ()
    elif key.flat:
        _check_cells(cells, "footprint")

    cells = laid_along(cells, axes, ndim)
    sizes: tuple[int, ...] = cells.shape
    corner = tuple(-((size - (not traits.late_centre)) // 2) for size in sizes)
    factors = Recipe(factors).embedded(axes, ndim).unions
    # Where no search could pay, images of all sizes share the plan.
    comparison_seconds = (
        traits.comparison_seconds
        if traits.comparison_seconds * cells.size >= SHORTEST_SEARCH_SECONDS
        else 0
    )
    return Element.of(
        cells, corner, integer=integer, factors=factors, comparison_seconds=comparison_seconds
    )
