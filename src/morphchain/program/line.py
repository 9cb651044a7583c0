"""A strip and its halo as one long line of pixels, which is how both engines read it.

An offset in any number of dimensions is then one distance along that line.
"""

from collections.abc import Sequence
from math import prod
from operator import mul
from typing import Any, NamedTuple

from morphchain.program.parts import Part


def round_up(number: int, unit: int) -> int:
    return -(-number // unit) * unit


def padded_shape(strip: Sequence[int], halo: Sequence[int], row: int) -> list[int]:
    padded = [size + extra for size, extra in zip(strip, halo, strict=True)]
    return [*padded[:-1], round_up(padded[-1], row)]


def pitches(padded: Sequence[int]) -> list[int]:
    return [prod(padded[axis + 1 :]) for axis in range(len(padded))]


class InputHalos(NamedTuple):
    lows: list[Sequence[int]]  # the offset at which each input's strip starts
    halo: Sequence[int]


def input_halos(part: Part, word: int = 1) -> InputHalos:
    """With inputs starting on a multiple of `word` pixels in their row, to be loaded whole."""
    reaches = part.reaches[: len(part.inputs)]
    lows: list[Sequence[int]] = [(*low[:-1], low[-1] - low[-1] % word) for low, _ in reaches]
    width = max(high[-1] - low[-1] for low, (_, high) in zip(lows, reaches, strict=True))
    return InputHalos(lows, (*part.halo[:-1], width))


Numbers = Any  # an int, or an array of them that prices many layouts at once


def along_line(offset: Sequence[int], pitch: Sequence[Numbers]) -> Numbers:
    return sum(map(mul, offset, pitch))
