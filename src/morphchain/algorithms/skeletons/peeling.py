"""Skeletons of volumes: layers of simple voxels are peeled off from each side in turn.

A volume is one long line of bits, with a frame of background. A pass marks what may go, and then
removes what still may when its turn comes. It visits only the words near a recent removal.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import cycle, product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.bands import bands_of, threads_for
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, funnel, peek_word, quotient, trailing_zeros, wide
from morphchain.compiling.threads import each
from morphchain.diagrams import simple_points
from morphchain.diagrams.diagram import Diagram
from morphchain.geometry.recipe import Mask

# An axis and a sign. Lee's order is that of scikit-image and Fiji.
_LEE_SIDES = (1, -1), (1, 1), (2, 1), (2, -1), (0, 1), (0, -1)
_SIDES = tuple(product(range(3), (1, -1)))
_ANY_PARITY = -1


class _Pass(NamedTuple):
    side: tuple[int, int] | None  # the neighbour there must be background
    is_backed: bool  # and the one opposite must not
    recheck: Callable[[], Diagram]
    parities: Sequence[int] = (_ANY_PARITY,)


def lee(volume: Mask, workers: int | None) -> Mask:
    """Lee, Kashyap and Chu (1994)."""
    sides = _LEE_SIDES[: 4 if len(volume) == 1 else 6]
    peeled = _Volume(volume, workers)
    peeled.settle([_Pass(side, False, simple_points.joins_no_pieces) for side in sides])
    return peeled.mask()


def topological(volume: Mask, workers: int | None) -> Mask:
    """A voxel goes only if another stays behind it, so a thin shape is not eaten along its length.

    What that leaves of slanted plates goes in eight turns, in none of which two neighbours do.
    """
    peeled = _Volume(volume, workers)
    peeled.settle([_Pass(side, True, simple_points.simple) for side in _SIDES])
    peeled.settle([_Pass(None, False, simple_points.simple_and_no_end, range(8))])
    return peeled.mask()


@cache
def _by_planes(built: Callable[[], Diagram]) -> NDArray[np.uint16]:
    """The diagram in three steps: row `n` says where each plane of nine voxels leads from node `n`.

    Row 0 is the root, and the last step leads to 0 or 1.
    """
    diagram = built()
    variable, *branches = diagram.table.T
    bit = np.dot(np.add(diagram.variables, 1), (9, 3, 1))[variable]
    nodes, patterns = np.array([diagram.root]), np.arange(512)
    steps: list[NDArray[Any]] = []
    for plane in range(3):
        reached = np.repeat(nodes[:, None], 512, 1)
        for place in range(9):
            following = np.where(patterns >> place & 1, branches[1][reached], branches[0][reached])
            is_tested = (reached > 1) & (bit[reached] == 9 * plane + place)
            reached = np.where(is_tested, following, reached)
        nodes, first = np.unique(reached), sum(map(len, steps)) + len(reached)
        steps.append(reached if plane == 2 else first + nodes.searchsorted(reached))
    return np.concatenate(steps).astype(np.uint16)


class _Volume:
    def __init__(self, volume: Mask, workers: int | None) -> None:
        self._shape, (depth, height, width) = volume.shape, volume.shape
        # The bits after each row also stand before the next, and spare planes pad the line's ends.
        self._words = np.zeros((depth + 4, height + 1, width // 64 + 1), np.int64)
        self._inside()[...] = np.packbits(volume, -1, "little")
        self._pitches = [64 * prod(self._words.shape[axis + 1 :]) for axis in (0, 1)] + [1]
        self._threads = threads_for(volume.size // 4, workers)

    def _inside(self) -> NDArray[np.uint8]:
        return self._words.view(np.uint8)[2:-2, :-1, : -(-self._shape[2] // 8)]

    def mask(self) -> Mask:
        return np.unpackbits(self._inside(), -1, self._shape[2], "little").view(bool)

    def settle(self, passes: Sequence[_Pass]) -> None:
        words, plane = self._words.reshape(-1), self._words[0].size
        marks, stamps = np.zeros_like(words), np.zeros(len(words), np.int32)
        arrays = words, marks, stamps, *self._pitches[:2]
        bands = bands_of(range(2 * plane, len(words) - 2 * plane), 16, self._threads)
        first_test, last_change = _by_planes(simple_points.simple_and_no_end), 0
        for turn, (side, is_backed, recheck, parities) in enumerate(cycle(passes), 1):
            if turn - last_change > len(passes):
                return
            rule = turn - len(passes), side[1] * self._pitches[side[0]] if side else 0, is_backed

            def mark(band: range, rule: tuple[int, int, bool] = rule) -> None:
                _mark(band.start, band.stop, *rule, first_test, *arrays)

            each(mark, bands, self._threads)
            for parity, band in product(parities, bands):
                if _remove(band.start, band.stop, turn, parity, _by_planes(recheck), *arrays):
                    last_change = turn


@helper
def _passes(test: Any, words: Any, voxel: int, plane: int, row: int) -> bool:
    node = 0
    for z in range(-1, 2):
        pattern = 0
        for y in range(3):
            first = voxel + z * plane + (y - 1) * row - 1
            pattern |= (
                peek_word(wide(words.ctypes.data) + (first >> 3)) >> (first & 7) & 7
            ) << 3 * y
        node = wide(test[at(node), at(pattern)])
    return node == 1


@helper
def _word_at(words: Any, first: int) -> int:
    """The 64 bits from any bit on."""
    low, high = words[first >> 6], words[(first >> 6) + 1]
    return funnel(high, low, first)  # type: ignore[no-any-return]


@kernel
def _mark(
    start: int,
    stop: int,
    since: int,
    ahead: int,
    is_backed: bool,
    test: Any,
    words: Any,
    marks: Any,
    stamps: Any,
    plane: int,
    row: int,
) -> None:
    for word in range(start, stop):
        bits = words[at(word)] if stamps[at(word)] >= since else 0
        if bits and ahead:
            bits &= ~_word_at(words, 64 * word + ahead)
            bits &= _word_at(words, 64 * word - ahead) if is_backed else -1
        marked = 0
        while bits:
            bit = trailing_zeros(bits)
            marked |= _passes(test, words, 64 * word + bit, plane, row) << bit
            bits &= bits - 1
        marks[at(word)] = marked


@kernel
def _remove(
    start: int,
    stop: int,
    turn: int,
    parity: int,
    test: Any,
    words: Any,
    marks: Any,
    stamps: Any,
    plane: int,
    row: int,
) -> bool:
    """In reading order. Returns whether any voxel went."""
    has_changed = False
    for word in range(start, stop):
        bits = marks[at(word)]
        if not bits:
            continue
        if parity != _ANY_PARITY:
            z, y = quotient(64 * word, plane), quotient(64 * word % plane, row)
            bits &= (
                0x5555555555555555 << (parity & 1) if (z & 1) * 2 + (y & 1) == parity >> 1 else 0
            )
        before = words[at(word)]
        while bits:
            bit = trailing_zeros(bits)
            words[at(word)] ^= _passes(test, words, 64 * word + bit, plane, row) << bit
            bits &= bits - 1
        gone = before ^ words[at(word)]
        has_changed |= gone != 0
        for near in range(9 if gone else 0):
            other = word + ((near // 3 - 1) * plane + (near % 3 - 1) * row >> 6)
            stamps[other] = stamps[other - (gone & 1)] = stamps[other + (gone < 0)] = turn
    return has_changed
