"""The medial axis: each pixel is tried once, shallowest first, and goes if that parts nothing."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Table
from morphchain.compiling.jit import helper, kernel

_RING = (0, 1, 2, 5, 8, 7, 6, 3)  # the bits of a 3x3 pattern, clockwise from a corner


@cache
def _stays() -> NDArray[np.bool_]:
    """For each pattern: whether the centre is an end, or holds two pieces together."""
    ring = np.arange(512)[:, None] >> np.array(_RING) & 1
    is_end = ring.sum(axis=1) < 2
    ring[:, ::2] |= ring[:, 1::2] & np.roll(ring[:, 1::2], 1, axis=1)  # these touch past a corner
    return np.asarray(is_end | ((ring > np.roll(ring, 1, axis=1)).sum(axis=1) > 1))


def axis(mask: NDArray[np.bool_], depths: NDArray[np.float64], rng: Any) -> NDArray[np.bool_]:
    """Among equally deep pixels, those with fewer neighbours are tried later, and else by lot."""
    framed = np.pad(mask, 1)
    pixels, places, width = framed.ravel(), np.flatnonzero(framed), framed.shape[1]
    lots = np.random.default_rng(rng).permutation(len(places))
    keys = np.rint(depths[mask] ** 2).astype(np.int64) << 4
    _add_gaps(pixels, places, width, keys)
    if (bits := len(places).bit_length()) + int(keys.max(initial=0)).bit_length() < 64:
        drawn = np.empty_like(places)  # sorting values is far quicker than sorting by keys
        drawn[lots] = places
        order = drawn[np.sort(keys << bits | lots) & (1 << bits) - 1]
    else:
        order = places[np.lexsort((lots, keys))]
    _thin(pixels, order, width, _stays())
    return framed[1:-1, 1:-1].copy()


@helper
def _pattern(pixels: Any, place: int, width: int) -> int:
    pattern = 0
    for cell in range(9):
        pattern |= pixels[place + (cell // 3 - 1) * width + cell % 3 - 1] << cell
    return pattern


@kernel
def _add_gaps(pixels: Any, places: Table, width: int, keys: Table) -> None:
    for number, place in enumerate(places):
        pattern = _pattern(pixels, place, width)
        for cell in range(9):
            keys[number] += ~pattern >> cell & 1


@kernel
def _thin(pixels: Any, order: Table, width: int, stays: Any) -> None:
    for place in order:
        pixels[place] = stays[_pattern(pixels, place, width)]
