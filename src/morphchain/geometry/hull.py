"""Chains of two-point factors that follow the edges of a convex hull."""

from collections.abc import Iterator
from itertools import pairwise
from math import gcd

import numpy as np

from morphchain.geometry.recipe import Mask, Offset


def hull_edges(mask: Mask) -> dict[Offset, int]:
    """How many times the hull of a 2-D shape steps along each primitive vector."""
    return {direction: steps for _, direction, steps in hull_sides(mask)}


def hull_sides(mask: Mask) -> Iterator[tuple[Offset, Offset, int]]:
    """Each side's first point, primitive vector and number of steps."""
    rows = np.flatnonzero(mask.any(axis=1))
    left = mask.argmax(axis=1)[rows]
    right = mask.shape[1] - 1 - mask[:, ::-1].argmax(axis=1)[rows]
    down = _convex_side(list(zip(rows.tolist(), left.tolist(), strict=True)))
    up = _convex_side(list(zip(rows.tolist(), right.tolist(), strict=True))[::-1])
    for (y0, x0), (y1, x1) in pairwise([*down, *up, down[0]]):
        if steps := gcd(y1 - y0, x1 - x0):
            yield (y0, x0), ((y1 - y0) // steps, (x1 - x0) // steps), steps


def _convex_side(outline: list[tuple[int, int]]) -> list[tuple[int, int]]:
    side: list[tuple[int, int]] = []
    for y, x in outline:
        while len(side) > 1:
            (y0, x0), (y1, x1) = side[-2:]
            if (y1 - y0) * (x - x1) > (x1 - x0) * (y - y1):
                break
            side.pop()
        side.append((y, x))
    return side


def doublings(steps: int) -> Iterator[int]:
    """The fewest `n` for which the factors `{0, n}` sum to `{0, ..., steps}`."""
    length = 1
    while length <= steps:
        yield min(length, steps + 1 - length)
        length *= 2


def paired_edges(mask: Mask) -> dict[Offset, int]:
    """The steps that each hull edge shares with the opposite one, shortest vector first."""
    edges = hull_edges(mask)
    forward = sorted((v for v in edges if v > (0, 0)), key=lambda v: (v[0] ** 2 + v[1] ** 2, v))
    return {(dy, dx): min(edges[dy, dx], edges.get((-dy, -dx), 0)) for dy, dx in forward}


def hull_chain(mask: Mask) -> list[Offset]:
    """The `v` of the factors `{0, v}` that sum to the hull's paired edges."""
    edges = paired_edges(mask).items()
    return [(dy * n, dx * n) for (dy, dx), steps in edges for n in doublings(steps)]


def without_tips(mask: Mask) -> Mask:
    """The part of a 2-D shape that 2×2 squares cover.

    The four lone pixels of a digital disk give its hull long, steep edges that make a poor chain.
    """
    fits = mask[:-1, :-1] & mask[1:, :-1] & mask[:-1, 1:] & mask[1:, 1:]
    body = np.zeros_like(mask)
    for rows in (slice(-1), slice(1, None)):
        for columns in (slice(-1), slice(1, None)):
            body[rows, columns] |= fits
    return body
