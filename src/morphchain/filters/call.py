"""The arguments that every operation takes: checked once, before any pixel is touched."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from math import prod
from typing import Any

import numpy as np

from morphchain.engines import arrays, lazy
from morphchain.engines.crops import Margin
from morphchain.engines.dispatch import Placement, execute
from morphchain.engines.iteration import Repetition
from morphchain.engines.views import Array
from morphchain.filters.axes import Axes, spanned_axes, walking_order
from morphchain.filters.borders import BINARY_MODES, GRAY_MODES, borders, check_mode
from morphchain.filters.footprints import (
    Drawing,
    FootprintLike,
    Pixels,
    StructureLike,
    cross,
    place,
    read_footprint,
    read_structure,
)
from morphchain.program.costs import stake
from morphchain.program.lowering import Builder, Footprint, Setting
from morphchain.program.table import Program, extremes

Formula = Callable[..., int]  # of a Builder and one or more Footprints

_BOOL = np.dtype(bool)
# An image is roomy when it is this many times as large as the footprint, on every axis.
_ROOMY = 12
_WIDEST_ROOMY_BYTES = 150  # of a footprint: beyond it, two sets of rings overflow the cache


class Call:
    def __init__(
        self,
        image: Any,
        out: Any,
        axes: Axes,
        channel_axis: int | None,
        device: str,
        workers: int | None,
        *,
        binary: bool = False,
        result_dtype: Callable[[np.dtype[Any]], np.dtype[Any]] | None = None,
    ) -> None:
        self._given = image, out
        self.image = arrays.as_image(image)
        self.binary = binary
        self.dtype: np.dtype[Any] = _BOOL if binary else self.image.dtype
        self._result = result_dtype(self.dtype) if result_dtype else self.dtype
        self.out = None if out is None else arrays.as_out(out, self.image, self._result)
        self.axes = spanned_axes(self.image.ndim, axes, channel_axis)
        self.placement = Placement.of(device, workers)
        self.is_lazy = lazy.is_lazy(self.image)
        strides = tuple(range(self.image.ndim, 0, -1)) if self.is_lazy else self.image.strides
        self.order = walking_order(self.image.shape, strides, self.axes)

    @property
    def extents(self) -> tuple[int, ...]:
        """The image's size along each spanned axis."""
        return tuple(self.image.shape[axis] for axis in self.axes)

    def filter(
        self,
        formula: Formula,
        footprint: FootprintLike,
        mode: str,
        cval: float = 0.0,
        structure: StructureLike = None,
    ) -> Array:
        if structure is not None:
            return self.apply(formula, [(read_structure(structure, footprint),)], mode, cval)
        drawings = cross(len(self.axes)) if footprint is None else read_footprint(footprint)
        return self.apply(formula, [drawings], mode, cval)

    def apply(
        self,
        formula: Formula,
        footprints: Sequence[tuple[Drawing, ...]],
        mode: str,
        cval: float = 0.0,
        dtype: np.dtype[Any] | None = None,
    ) -> Array:
        """Computes in `dtype` if one is given, and casts the result back."""
        own, flat = self.dtype if dtype is None else dtype, footprints[0][0].flat
        program = self.program(formula, footprints, mode, cval, own)
        # A difference that fits only a wider `out` must not saturate before it gets there.
        widest = self._result if self.out is None else self.out.dtype
        if (
            dtype is None
            and flat
            and self._result != _BOOL
            and (widest.itemsize > own.itemsize or own == _BOOL)
        ):
            own = widest
        return self.run(program, arrays.kernel_dtype(own))

    def program(
        self,
        formula: Formula,
        footprints: Sequence[tuple[Drawing, ...]],
        mode: str,
        cval: float,
        dtype: np.dtype[Any],
    ) -> Program:
        check_mode(mode, cval, BINARY_MODES if self.binary else GRAY_MODES)
        if dtype == _BOOL and not footprints[0][0].flat:
            raise TypeError("heights need a gray image, and this image is bool")
        layout = self.image.shape, self.order, self.axes
        return _program(formula, tuple(footprints), mode, cval, dtype, self.binary, *layout)

    def elsewhere(self, function: Callable[[Array], Array]) -> Array:
        """Lets another library compute each plane or volume of the batch, on the host."""
        if self.placement.kind == "cuda":
            raise ValueError('this method runs only on the CPU: pass device="auto" or "cpu"')
        on_each = partial(_on_each, function, self.axes, self.dtype)
        return self.filled(on_each, Margin.whole(self.axes, self.image.ndim))

    def filled(self, fill: Callable[[Array, Array], None], margin: Margin) -> Array:
        """The result of `fill(image, out)`, which for a Dask image runs later, on each chunk."""
        if self.is_lazy:
            on_chunk = partial(_freshly_filled, fill, self._result)
            return lazy.by_chunks(on_chunk, self.image, margin, self._result)
        given_image, given_out = self._given
        if self.out is None:
            return arrays.like(_freshly_filled(fill, self._result, self.image), given_image)
        fill(arrays.apart_from(self.image, self.out), self.out)
        arrays.like(self.out, given_out)  # so that whoever owns it waits for the pixels
        return given_out

    def run(
        self, program: Program, dtype: np.dtype[Any], repetition: Repetition | None = None
    ) -> Array:
        """Runs a Program that is written for the image's axes in walking order."""
        margin = Margin(())
        if self.is_lazy:
            reach, wraps = Margin.of(program).repeated(repetition.limit if repetition else 1)
            margin = Margin(tuple(reach[place] for place in np.argsort(self.order)), wraps)
        fill = partial(_execute, program, dtype, self.order, self.placement, repetition)
        return self.filled(fill, margin)


def _freshly_filled(
    fill: Callable[[Array, Array], None], dtype: np.dtype[Any], image: Array
) -> Array:
    fill(image, out := arrays.empty_like(image, dtype))
    return out


def _execute(
    program: Program,
    dtype: np.dtype[Any],
    order: tuple[int, ...],
    placement: Placement,
    repetition: Repetition | None,
    image: Array,
    out: Array,
) -> None:
    source, target = (_unsigned(array, dtype).transpose(order) for array in (image, out))
    execute(program, source, target, dtype, placement, repetition)


def _on_each(
    function: Callable[[Array], Array],
    axes: tuple[int, ...],
    dtype: np.dtype[Any],
    image: Array,
    out: Array,
) -> None:
    pixels = arrays.to_host(image)
    result = np.empty(pixels.shape, dtype)
    source, target = (np.moveaxis(array, axes, range(-len(axes), 0)) for array in (pixels, result))
    for index in np.ndindex(source.shape[: -len(axes)]) if pixels.size else ():
        target[index] = function(source[index])
    arrays.assign(out, result)


def _unsigned(array: Array, dtype: np.dtype[Any]) -> Array:
    """Labels are only told apart, so a kernel for unsigned pixels takes signed ones as they are."""
    same_bits = dtype.kind == "u" and array.dtype.kind in "ib" and array.dtype.isnative
    return array.view(dtype) if same_bits and array.dtype.itemsize == dtype.itemsize else array


@lru_cache(maxsize=1024, typed=True)
def _program(
    formula: Formula,
    drawn: tuple[tuple[Drawing, ...], ...],
    mode: str,
    cval: float,
    dtype: np.dtype[Any],
    binary: bool,
    shape: tuple[int, ...],
    order: tuple[int, ...],
    axes: tuple[int, ...],
) -> Program:
    pixels = Pixels(
        dtype.kind in "iu",
        binary,
        stake(prod(shape) * dtype.itemsize / (8 if dtype == _BOOL else 1)),
    )
    placed = [order.index(axis) for axis in axes]
    footprints = tuple(place(drawings, placed, len(shape), pixels) for drawings in drawn)
    halo = np.sum(
        [np.sum([e.shape for e in steps], axis=0) - len(steps) for steps in footprints], axis=0
    )
    spans = zip(order, halo, strict=True)
    roomy = all(shape[axis] >= _ROOMY * extra or extra <= 4 for axis, extra in spans)
    roomy &= dtype == _BOOL or max(halo) * dtype.itemsize <= _WIDEST_ROOMY_BYTES
    return _lower(formula, footprints, setting_for(len(shape), mode, cval, dtype, roomy))


def setting_for(ndim: int, mode: str, cval: float, dtype: np.dtype[Any], roomy: bool) -> Setting:
    rules = borders(mode, cval, dtype)
    return Setting(ndim, *rules, *extremes(dtype), mode == "ignore", dtype == _BOOL, roomy)


@lru_cache(maxsize=512)
def _lower(formula: Formula, footprints: tuple[Footprint, ...], setting: Setting) -> Program:
    builder = Builder(setting)
    formula(builder, *footprints)
    return builder.program()
