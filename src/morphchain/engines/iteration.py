"""Repeats a Program until it is stable, in the engine's own memory and only where needed."""

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import chain, count, repeat
from math import prod
from typing import Any, NamedTuple

import numpy as np

from morphchain.engines.packed import WORD_BITS, Packed
from morphchain.engines.tiled import Engine, allocate, halo_of, run_in_tiles
from morphchain.program.parts import Part
from morphchain.program.table import Program, copying
from morphchain.tiling.boxes import Array, Box, cut

# Boxes are whole tiles of a coarse grid: few sizes of box keep the engines' tables cached.
_TILES_ON_FIRST_AXIS = 16
_TILES_ON_OTHER_AXES = 4
_SMALLEST_TILE_PIXELS = 1 << 15
_COMPARED_BYTES = 1 << 21


class Repetition(NamedTuple):
    limit: int | None
    ends: bool  # pixels only ever change one way, so it cannot go round in circles
    stride: int  # then several passes can run as one Program:
    strides: Program


def run(
    engine: Engine,
    program: Program,
    image: Array,
    out: Array,
    dtype: np.dtype[Any],
    repetition: Repetition | None,
) -> None:
    """Runs a Program once, or repeatedly."""
    if repetition is None:
        run_in_tiles(engine, program, image, out, dtype)
        return
    current = allocate(engine, image.shape, dtype)
    usable = dtype.kind != "b" and engine.reaches(out, dtype)
    following = out if usable else allocate(engine, image.shape, dtype)
    run_in_tiles(engine, copying(image.ndim), image, current, dtype)
    changes = _Changes(image.shape, program, engine.parts(repetition.strides, dtype))
    watch = None if repetition.ends or repetition.limit is not None else _CycleWatch(engine)
    boxes: list[Box] = [tuple(map(range, image.shape))]
    for passes in _passes(program, repetition):
        for box in boxes:
            run_in_tiles(engine, passes, current, following, dtype, box)
            for tile in _compared_tiles(box, dtype):
                changes.note(engine, tile, _differences(cut(current, tile), cut(following, tile)))
        # What is skipped did not change when it was last computed, so both arrays agree there.
        current, following = following, current
        if not (boxes := list(changes.boxes())):
            break
        if watch:
            watch.check(current)
    if current is not out:
        run_in_tiles(engine, copying(image.ndim), current, out, dtype)


def _passes(program: Program, repetition: Repetition) -> Iterator[Program]:
    if repetition.limit is None:
        return repeat(repetition.strides)
    strides, rest = divmod(min(repetition.limit, sys.maxsize), repetition.stride)
    return chain(repeat(repetition.strides, strides), repeat(program, rest))


def _compared_tiles(box: Box, dtype: np.dtype[Any]) -> Iterator[Box]:
    """Tiles small enough for the arrays that comparing them makes."""
    first, *rest = box
    pixels = _COMPARED_BYTES * (8 if dtype.kind == "b" else 1) // dtype.itemsize
    rows = max(pixels // prod(map(len, rest)), 1)
    return ((first[start : start + rows], *rest) for start in range(0, len(first), rows))


def _differences(a: Array, b: Array) -> Array:
    if isinstance(a, Packed):
        return a.words != b.words
    if a.dtype.kind != "f":
        return a != b
    # As bits, since NaN differs from itself and CuPy takes denormals for 0. The sign of a zero or
    # of a NaN may flip for ever, and is no change.
    infinity = np.array(np.inf, a.dtype).view(f"u{a.dtype.itemsize}")[()]
    a, b = a.view(infinity.dtype), b.view(infinity.dtype)
    one = infinity.dtype.type(1)
    both_nan = (a << one > infinity << one) & (b << one > infinity << one)
    return (a != b) & ((a | b) << one != 0) & ~both_nan


class _Changes:
    """Where the last pass changed pixels: which tiles along each axis."""

    def __init__(self, shape: Sequence[int], program: Program, parts: Sequence[Part]) -> None:
        self._shape, self._halo = shape, halo_of(parts)
        self._wraps = program.wraps
        self._sizes, tiles = [], max(prod(shape) // _SMALLEST_TILE_PIXELS, 1)
        for axis, extent in enumerate(shape):
            cuts = min(tiles, extent, _TILES_ON_OTHER_AXES if axis else _TILES_ON_FIRST_AXIS)
            unit = WORD_BITS if axis == len(shape) - 1 else 1
            self._sizes.append(-(-extent // (cuts * unit)) * unit)
            tiles //= cuts
        self._changed: list[set[int]] = [set() for _ in shape]

    def note(self, engine: Engine, box: Box, differences: Array) -> None:
        for axis, (span, size) in enumerate(zip(box, self._sizes, strict=True)):
            if axis and size >= self._shape[axis]:
                self._changed[axis].add(0)
                continue
            others = tuple(other for other in range(len(box)) if other != axis)
            changed = np.flatnonzero(
                engine.download(differences.any(axis=others) if others else differences)
            )
            # A changed word stands for all its pixels.
            unit = 1 if differences.shape[axis] == len(span) else WORD_BITS
            self._mark(axis, (span.start + changed * unit).tolist(), unit)

    def _mark(self, axis: int, starts: list[int], unit: int) -> None:
        extent, size, reach = self._shape[axis], self._sizes[axis], self._halo[axis]
        # A wrapped border brings the far end near.
        for turn in (-extent, 0, extent) if self._wraps else (0,):
            for tile, start in enumerate(range(turn, turn + extent, size)):
                if bisect_right(starts, start - reach - unit) < bisect_left(
                    starts, start + size + reach
                ):
                    self._changed[axis].add(tile)

    def boxes(self) -> Iterator[Box]:
        """Boxes round all that a change can reach: one for each run along the first axis."""
        along, *across = self._changed
        self._changed = [set() for _ in self._shape]
        for first in sorted(tile for tile in along if tile - 1 not in along):
            last = next(tile for tile in count(first) if tile + 1 not in along)
            spans = [(first, last), *((min(tiles), max(tiles)) for tiles in across)]
            yield tuple(
                range(a * size, min((b + 1) * size, extent))
                for (a, b), size, extent in zip(spans, self._sizes, self._shape, strict=True)
            )


class _CycleWatch:
    """Brent's method: compare with a copy that is renewed after 1, 2, 4, ... passes."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._passes, self._saved_at = engine, 0, 0
        self._saved: Array = None

    def check(self, state: Array) -> None:
        self._passes += 1
        pixels = state.words if isinstance(state, Packed) else state
        if self._saved_at and not self._engine.download(_differences(pixels, self._saved).any()):
            raise ValueError(
                "the image never becomes stable: it comes round again every "
                f"{self._passes - self._saved_at} passes. Give max_num_iter"
            )
        if self._passes >= 2 * self._saved_at:
            self._saved, self._saved_at = pixels.copy(), self._passes
