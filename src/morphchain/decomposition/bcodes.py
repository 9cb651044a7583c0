"""Boundary codes of restricted convex shapes (Kanungo, Haralick and Zhuang, 1990)."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from morphchain.checks import plane_mask, whole_number, whole_numbers
from morphchain.decomposition.chain import Chain
from morphchain.geometry.centring import frame, framed, from_centre
from morphchain.geometry.recipe import Mask, Offset, points

# The paper's d0 to d7 as (row, column) steps: east, and on anticlockwise.
DIRECTIONS = ((0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1))
NORMALS = DIRECTIONS[-2:] + DIRECTIONS[:-2]  # outward, of the side that runs along each

# The lengths of K1 to K13 (equation 4): four lines, eight triangles and the diamond.
BASIS = tuple(
    tuple(map(int, lengths))
    for lengths in (
        *("10001000", "01000100", "00100010", "00010001"),
        *("10100100", "10010010", "01001010", "00101001"),
        *("20010100", "01002001", "01010020", "00200101"),
        "01010101",
    )
)


@dataclass(frozen=True)
class BCode:
    """A convex polygon whose sides run at multiples of 45°, with all pixels on and inside it.

    Parameters
    ----------
    start : (int, int)
        The row and column offset of the left end of the bottom side.
    lengths : eight ints
        The steps east, north-east, north and so on round the boundary.
    shape : (int, int), optional
        Of the array that `to_footprint` returns. By default the smallest odd one.

    Examples
    --------
    >>> square = BCode.from_footprint(np.ones((3, 3)))
    >>> square * 10
    BCode(start=(10, -10), lengths=(20, 0, 20, 0, 20, 0, 20, 0))
    >>> (square * 10).erode(square) == square * 9
    True
    """

    start: Offset
    lengths: tuple[int, ...]
    shape: tuple[int, ...] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", whole_numbers(self.start, "start", 2))
        object.__setattr__(self, "lengths", whole_numbers(self.lengths, "lengths", 8, least=0))
        end = self._vertices()[-1]
        if end != self.start:
            raise ValueError(
                f"lengths {self.lengths} do not close: from {self.start} they lead to {end}"
            )

    @classmethod
    def from_footprint(cls, footprint: Any) -> Self:
        """The code of a restricted convex footprint, whose centre is the origin."""
        mask = plane_mask(footprint)
        rows = np.flatnonzero(mask.any(axis=1))
        ends = mask[rows].argmax(axis=1), mask.shape[1] - 1 - mask[rows, ::-1].argmax(axis=1)
        outline = np.column_stack([np.tile(rows, 2), np.concatenate(ends)])
        support = ((outline + from_centre((0, 0), mask.shape)) @ np.transpose(NORMALS)).max(axis=0)
        code = cls._from_support(support.tolist(), mask.shape)
        if (missing := code.to_footprint() & ~mask).any():
            raise ValueError(
                "footprint is not restricted convex: the smallest octagon around it holds "
                f"{missing.sum()} cells more, such as {np.argwhere(missing)[0].tolist()}"
            )
        return code

    @classmethod
    def _from_support(cls, support: list[int], shape: tuple[int, ...] | None = None) -> Self:
        """From how far the shape reaches along each normal."""
        lengths = tuple(
            support[i - 1] + support[(i + 1) % 8] - (1 if i % 2 else 2) * support[i]
            for i in range(8)
        )
        return cls((support[0], support[0] - support[7]), lengths, shape)

    def _vertices(self) -> list[Offset]:
        vertices = [self.start]
        for (dy, dx), length in zip(DIRECTIONS, self.lengths, strict=True):
            vertices.append((vertices[-1][0] + dy * length, vertices[-1][1] + dx * length))
        return vertices

    def _support(self) -> list[int]:
        return [y * a + x * b for (y, x), (a, b) in zip(self._vertices(), NORMALS, strict=False)]

    def _filled(self) -> tuple[Mask, Offset]:
        bottom, lower_right, right, upper_right, top, upper_left, left, lower_left = self._support()
        frame((top + bottom + 1, left + right + 1), (-top, -left), self.shape)
        y, x = np.ogrid[-top : bottom + 1, -left : right + 1]
        first = np.maximum(y - lower_left, -y - upper_left)
        last = np.minimum(lower_right - y, upper_right + y)
        return (first <= x) & (x <= last), (-top, -left)

    def to_footprint(self) -> Mask:
        """The shape as a bool array whose centre is the origin."""
        return framed(*self._filled(), self.shape, False)

    def dilate(self, other: "BCode") -> "BCode":
        """The Minkowski sum, in constant time (equation 2). Also written `a + b`."""
        lengths = tuple(a + b for a, b in zip(self.lengths, other.lengths, strict=True))
        if _is_diamond(lengths) and not (_is_diamond(self.lengths) or _is_diamond(other.lengths)):
            raise ValueError("two crossing diagonals sum to a chequerboard, which has no B-code")
        return BCode((self.start[0] + other.start[0], self.start[1] + other.start[1]), lengths)

    def n_fold(self, n: int) -> "BCode":
        """The sum of `n` copies, in constant time (equation 3). Also written `code * n`."""
        n = whole_number(n, "n")
        return BCode(tuple(n * at for at in self.start), tuple(n * steps for steps in self.lengths))

    __add__ = dilate
    __mul__ = __rmul__ = n_fold

    def erode(self, other: "BCode") -> "BCode | None":
        """The offsets at which `other` fits inside this shape, or None, in constant time.

        Each side moves in by the other's reach. Sides that no longer touch a pixel then move in
        until they do, as each normal is a sum of two others.
        """
        reach = [a - b for a, b in zip(self._support(), other._support(), strict=True)]
        while all(reach[i] + reach[i - 4] >= 0 for i in range(4)):
            tighter = [_tightest(reach[i:] + reach[:i], diagonal=i % 2 == 1) for i in range(8)]
            if tighter == reach:
                return BCode._from_support(reach)
            reach = tighter
        return None

    def basis_counts(self) -> tuple[int, ...]:
        """How often each of the basis shapes K1 to K13 is a factor (section 7).

        The lines come off first, and what remains is the sum of at most two kinds of triangle.
        """
        counts, rest = [], self.lengths
        for shape in BASIS[:-1]:
            counts.append(
                min(left // steps for left, steps in zip(rest, shape, strict=True) if steps)
            )
            rest = tuple(left - counts[-1] * steps for left, steps in zip(rest, shape, strict=True))
        # The paper compares hulls. Diagonals alone would leave out every other pixel.
        diamonds = int(_is_diamond(self.lengths))
        counts[1] -= diamonds
        counts[3] -= diamonds
        return (*counts, diamonds)

    def decompose(self) -> Chain:
        """The shape as a sum of the basis shapes."""
        support = self._support()
        corner = (-support[4], -support[6])
        frame((support[4] + support[0] + 1, support[6] + support[2] + 1), corner, self.shape)
        counted = zip(_BASIS_POINTS, self.basis_counts(), strict=True)
        return Chain._at(
            [shape for shape, count in counted for _ in range(count)], corner, self.shape
        )


def _is_diamond(lengths: tuple[int, ...]) -> bool:
    return not any(lengths[::2]) and all(lengths[1::2])


def _tightest(reach: list[int], diagonal: bool) -> int:
    """The reach along the first normal, given those along the others, anticlockwise from it."""
    if diagonal:
        return min(
            reach[0], reach[1] + reach[-1], 2 * reach[1] + reach[-2], 2 * reach[-1] + reach[2]
        )
    return min(reach[0], (reach[1] + reach[-1]) // 2, reach[1] + reach[-2], reach[-1] + reach[2])


_BASIS_POINTS = [points(BCode((0, 0), lengths)._filled()[0]) for lengths in BASIS]
