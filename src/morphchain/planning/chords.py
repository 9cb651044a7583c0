"""Any footprint as runs along one axis, taken from a shared table of run lengths."""

import numpy as np

from morphchain.geometry.recipe import Mask, Recipe, Term


def count_chords(mask: Mask, axis: int) -> int:
    lines = np.moveaxis(mask, axis, 0)
    return int(np.count_nonzero(lines[0]) + np.count_nonzero(lines[1:] > lines[:-1]))


def by_chords(mask: Mask, axis: int) -> Recipe:
    """One comparison for each chord, and one for each length."""
    lines = np.moveaxis(mask, axis, -1)
    edges = np.argwhere(np.diff(lines, prepend=False, append=False))
    starts, lengths = edges[::2], (edges[1::2, -1] - edges[::2, -1]).tolist()

    origin = (0,) * mask.ndim
    unions: list[list[Term]] = []
    shape_of_length, longest = {1: 0}, 1
    for length in sorted(set(lengths)):
        while longest < length:
            growth = min(longest, length - longest)
            unions.append([Term(len(unions), origin), Term(len(unions), (*origin[1:], growth))])
            longest += growth
            shape_of_length[longest] = len(unions)
    chords = zip(lengths, starts.tolist(), strict=True)
    unions.append([Term(shape_of_length[length], tuple(start)) for length, start in chords])

    others = [other for other in range(mask.ndim) if other != axis]
    return Recipe.of(unions).embedded([*others, axis], mask.ndim)
