"""Runs a Program's parts tile by tile, so that what lies between them stays small.

Conversions of dtype and transfers to a device happen on the same tiles.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from math import prod
from typing import Any, Protocol

import numpy as np

from morphchain.engines.operands import ANY_BORDER, Operand
from morphchain.engines.packed import WORD_BITS, Packed
from morphchain.program.line import round_up
from morphchain.program.parts import Part, Reach
from morphchain.program.table import Border, Mode, Program
from morphchain.tiling.boxes import Array, Box, cut, tiles, wrapped_cut
from morphchain.tiling.sizes import choose_size


class Engine(Protocol):
    @property
    def intermediate_bytes(self) -> int:
        """How much memory a tile's intermediate arrays should take together."""

    @property
    def row_bytes(self) -> int:
        """The rows of those arrays should start and end on a multiple of this."""

    def parts(self, program: Program, dtype: np.dtype[Any]) -> list[Part]: ...

    def empty(self, shape: Sequence[int], dtype: np.dtype[Any]) -> Array: ...

    def reaches(self, array: Array, dtype: np.dtype[Any]) -> bool:
        """Whether the kernel for `dtype` can use the array as it is."""

    def each(
        self, tiles: Iterable[Box], work: Callable[[Box], None], arrays: Sequence[Array]
    ) -> None:
        """Does the work on these arrays for every tile. It alone may fetch and deliver."""

    def fetch(self, array: Array, dtype: np.dtype[Any]) -> Array:
        """The same pixels in an array that the kernel reaches."""

    def download(self, array: Array) -> Array: ...

    def deliver(self, result: Array, target: Array) -> None: ...

    def run(self, part: Part, operands: Sequence[Operand], target: Array) -> None: ...


def allocate(engine: Engine, shape: Sequence[int], dtype: np.dtype[Any]) -> Array:
    """An array for results between passes."""
    if dtype.kind != "b":
        return engine.empty(shape, dtype)
    words = engine.empty((*shape[:-1], -(-shape[-1] // WORD_BITS)), np.dtype(np.uint64))
    return Packed(words, shape[-1])


def run_in_tiles(
    engine: Engine,
    program: Program,
    image: Array,
    out: Array,
    dtype: np.dtype[Any],
    box: Box | None = None,
) -> None:
    """Computes `program` on `image` in `dtype`, into an `out` that shares no memory with it."""
    parts = engine.parts(program, dtype)
    staged = (not engine.reaches(image, dtype)) + (not engine.reaches(out, dtype))
    if len(parts) == 1 and not staged:
        shift = [span.start for span in box] if box else (0,) * image.ndim
        operands = [Operand(image, shift, border or ANY_BORDER) for _, border in parts[0].inputs]
        engine.run(parts[0], operands, cut(out, box) if box else out)
        return
    arrays = staged + _most_alive(parts) / (8 if dtype.kind == "b" else 1)
    pixels = int(engine.intermediate_bytes / dtype.itemsize / arrays)
    unit = WORD_BITS if isinstance(out, Packed) else max(engine.row_bytes // dtype.itemsize, 1)
    all_tiles = _tiles(box or tuple(map(range, image.shape)), parts, pixels, unit)
    engine.each(all_tiles, partial(_run_tile, engine, parts, image, out, dtype), (image, out))


def halo_of(parts: Sequence[Part]) -> list[int]:
    """How far apart a pixel of the result and the image's pixels that it depends on can be."""
    point = tuple(range(1) for _ in parts[0].halo)
    return [max(span.stop - 1, 0) - min(span.start, 0) for span in _needs(parts, point, None)[0]]


def _last_readers(parts: Sequence[Part]) -> dict[int, Part]:
    return {source.value: part for part in parts for source in part.inputs}


def _most_alive(parts: Sequence[Part]) -> int:
    """How many results between parts exist at one time."""
    last_reader, most = _last_readers(parts), 0
    alive: set[int] = set()
    for part in parts[:-1]:
        alive.add(part.result)
        most = max(most, len(alive))
        alive = {value for value in alive if last_reader[value] is not part}
    return most


def _tiles(box: Box, parts: Sequence[Part], pixels: int, row_unit: int) -> Iterator[Box]:
    size = shape = [len(span) for span in box]
    if prod(shape) > pixels:
        halo = halo_of(parts)

        def cost(tile: Sequence[int], count: int) -> float:
            padded = [
                min(n + extra, limit) for n, extra, limit in zip(tile, halo, shape, strict=True)
            ]
            # Short rows and small tiles are slow. One may pass its budget rather than be all halo.
            work = count * (prod(padded) + pixels / 16) * (1 + 256 / padded[-1])
            return work * max(prod(padded) / pixels, 1) ** 2

        size = choose_size(shape, cost)
        size[-1] = round_up(size[-1], row_unit)
    return tiles(box, size)


def _needs(
    parts: Sequence[Part], tile: Box, shape: Sequence[int] | None, unit: int = 1
) -> dict[int, Box]:
    """The tile on which each stored value is needed. With no shape, as if far from any border."""
    needs = {parts[-1].result: tile}
    for part in reversed(parts):
        for (value, border), reach in zip(part.inputs, part.reaches, strict=False):
            read = _grown(needs[part.result], reach)
            read = (*read[:-1], range(read[-1].start // unit * unit, round_up(read[-1].stop, unit)))
            if border is not None and shape is not None:
                read = tuple(_folded(span, n, border) for span, n in zip(read, shape, strict=True))
            needs[value] = tuple(
                range(min(a.start, b.start), max(a.stop, b.stop))
                for a, b in zip(read, needs.get(value, read), strict=True)
            )
        if shape is not None:
            for value, border in part.inputs:
                if border is not None:
                    spans = zip(needs[value], shape, strict=True)
                    needs[value] = tuple(range(n) if len(span) >= n else span for span, n in spans)
    return needs


def _grown(tile: Box, reach: Reach) -> Box:
    spans = zip(tile, *reach, strict=True)
    return tuple(range(span.start + low, span.stop + high) for span, low, high in spans)


def _folded(span: range, size: int, border: Border) -> range:
    """The indices at whose own edges the border rule gives what it gives at the image's."""
    if border.mode is Mode.WRAP:
        return span  # values repeat beyond the image, so they can be computed there
    start, stop = span.start, span.stop
    if border.mode in (Mode.REFLECT, Mode.MIRROR):
        start, stop = min(start, 2 * size - 1 - stop), max(stop, 1 - start)
    return range(min(max(start, 0), size - 1), max(min(stop, size), 1))


def _run_tile(
    engine: Engine, parts: Sequence[Part], image: Array, out: Array, dtype: np.dtype[Any], tile: Box
) -> None:
    unit = max(engine.row_bytes // dtype.itemsize, 1)
    needs, last_reader = _needs(parts, tile, image.shape, unit), _last_readers(parts)
    if engine.reaches(image, dtype):
        arrays = {0: image}
        needs[0] = tuple(map(range, image.shape))
    else:
        arrays = {0: engine.fetch(wrapped_cut(image, needs[0]), dtype)}
    destination, in_place = cut(out, tile), engine.reaches(out, dtype)

    for part in parts:
        own = needs[part.result]
        if part is not parts[-1]:
            target = allocate(engine, [len(span) for span in own], dtype)
        else:
            target = destination if in_place else engine.empty(destination.shape, dtype)
        operands = [
            Operand(
                arrays[value],
                [a.start - b.start for a, b in zip(own, needs[value], strict=True)],
                border or ANY_BORDER,
            )
            for value, border in part.inputs
        ]
        engine.run(part, operands, target)
        del operands
        arrays = {value: array for value, array in arrays.items() if last_reader[value] is not part}
        arrays[part.result] = target
    if not in_place:
        engine.deliver(target, destination)
