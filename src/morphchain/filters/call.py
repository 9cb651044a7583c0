"""The arguments that every operation takes: checked once, before any pixel is touched."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from morphchain.engines import arrays
from morphchain.engines.dispatch import Placement, execute
from morphchain.engines.views import Array
from morphchain.filters.axes import Axes, spanned_axes, walking_order
from morphchain.filters.borders import BINARY_MODES, GRAY_MODES, borders, check_mode, extremes
from morphchain.filters.footprints import Drawing, FootprintLike, cross, place, read_footprint
from morphchain.program.lowering import Builder, Footprint, Setting
from morphchain.program.table import Program

Formula = Callable[[Builder, Footprint], int]

_BOOL = np.dtype(bool)
# An image is roomy when it is this many times as large as the footprint, on every axis.
_ROOMY = 12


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
    ) -> None:
        self._given = image, out
        self.image = arrays.as_image(image)
        self.binary = binary
        self.dtype: np.dtype[Any] = _BOOL if binary else self.image.dtype
        self.out = None if out is None else arrays.as_out(out, self.image, self.dtype)
        self.axes = spanned_axes(self.image.ndim, axes, channel_axis)
        self.placement = Placement.of(device, workers)
        self.order = walking_order(self.image.shape, self.image.strides, self.axes)

    def filter(
        self, formula: Formula, footprint: FootprintLike, mode: str, cval: float = 0.0
    ) -> Array:
        check_mode(mode, cval, BINARY_MODES if self.binary else GRAY_MODES)
        drawings = cross(len(self.axes)) if footprint is None else read_footprint(footprint)
        shape, order = self.image.shape, self.order
        return self.run(
            _program(
                formula, drawings, mode, cval, self.dtype, self.binary, shape, order, self.axes
            )
        )

    def run(self, program: Program) -> Array:
        """Runs a Program that is written for the image's axes in walking order."""
        out = arrays.empty_like(self.image, self.dtype) if self.out is None else self.out
        # A difference that fits only a wider `out` must not saturate before it gets there.
        wider = not self.binary and out.dtype.itemsize > self.dtype.itemsize
        dtype = arrays.kernel_dtype(out.dtype if wider and self.dtype != _BOOL else self.dtype)
        image = self.image if self.out is None else arrays.apart_from(self.image, out)
        execute(
            program, image.transpose(self.order), out.transpose(self.order), dtype, self.placement
        )
        given_image, given_out = self._given
        return arrays.like(out, given_image) if given_out is None else given_out


@lru_cache(maxsize=1024, typed=True)
def _program(
    formula: Formula,
    drawings: tuple[Drawing, ...],
    mode: str,
    cval: float,
    dtype: np.dtype[Any],
    binary: bool,
    shape: tuple[int, ...],
    order: tuple[int, ...],
    axes: tuple[int, ...],
) -> Program:
    footprint = place(drawings, [order.index(axis) for axis in axes], len(shape), binary)
    halo = np.sum([element.shape for element in footprint], axis=0) - len(footprint)
    roomy = all(
        shape[axis] >= _ROOMY * extra or extra <= 4 for axis, extra in zip(order, halo, strict=True)
    )
    setting = Setting(
        len(shape), *borders(mode, cval, dtype), *extremes(dtype), dtype == _BOOL, roomy
    )
    return _lower(formula, footprint, setting)


@lru_cache(maxsize=512)
def _lower(formula: Formula, footprint: Footprint, setting: Setting) -> Program:
    builder = Builder(setting)
    formula(builder, footprint)
    return builder.program()
