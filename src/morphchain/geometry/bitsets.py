"""Point sets as Python integers, so that a translation is a shift and a union an OR."""

from collections.abc import Iterator, Sequence
from math import prod
from operator import mul

import numpy as np

from morphchain.geometry.recipe import Mask, Offset, Recipe


class Grid:
    """Numbers the cells of a box, with gaps wide enough to tell all their differences apart."""

    def __init__(self, shape: Sequence[int]) -> None:
        self.padded = (shape[0], *(2 * size - 1 for size in shape[1:]))
        self.strides = tuple(prod(self.padded[axis + 1 :]) for axis in range(len(shape)))

    def shift(self, offset: Offset) -> int:
        return sum(map(mul, offset, self.strides))

    def offset(self, shift: int) -> Offset:
        """The difference of two cells whose numbers differ by `shift`."""
        steps = []
        for stride in self.strides:
            steps.append((shift + stride // 2) // stride)
            shift -= steps[-1] * stride
        return tuple(steps)

    def bits(self, mask: Mask) -> int:
        cells = np.zeros(self.padded, bool)
        cells[tuple(map(slice, mask.shape))] = mask
        return _as_integer(cells)


def _as_integer(cells: Mask) -> int:
    return int.from_bytes(np.packbits(cells, bitorder="little").tobytes(), "little")


def lowest(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def members(bits: int) -> Iterator[int]:
    while bits:
        member = bits.bit_length() - 1
        yield member
        bits ^= 1 << member


def rebuild(recipe: Recipe) -> tuple[Mask, Offset]:
    """The bounding box of the footprint that a recipe builds, and where its first corner lies."""
    lows, highs = recipe.bounds()
    shape = (highs[-1] - lows[-1] + 1).tolist()
    strides = [prod(shape[axis + 1 :]) for axis in range(recipe.ndim)]
    corners = (lows @ strides).tolist()

    shapes = {0: 1}
    for index, (union, finished) in enumerate(recipe.lifetimes(), 1):
        bits = 0
        for source, offset, _ in union:
            shift = corners[source] + sum(map(mul, offset, strides)) - corners[index]
            bits |= shapes[source] << shift
        shapes[index] = bits
        for source in finished:
            del shapes[source]

    size = prod(shape)
    packed = np.frombuffer(bits.to_bytes((size + 7) // 8, "little"), np.uint8)
    mask = np.unpackbits(packed, count=size, bitorder="little").view(bool).reshape(shape)
    return mask, tuple(lows[-1].tolist())
