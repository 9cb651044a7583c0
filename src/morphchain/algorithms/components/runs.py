"""An image as runs: the stretches of a row that have one value, and are not background."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.bands import in_bands, index_type
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import count_bits, low_bits, trailing_zeros, wide
from morphchain.compiling.vectors import pack_word


class Runs(NamedTuple):
    firsts: NDArray[np.int64]  # the first run of each row, and then the number of runs
    edges: NDArray[Any]  # run `i` starts at `edges[2 * i]`, and stops before `edges[2 * i + 1]`


def of_mask(rows: NDArray[Any], is_inverted: bool, threads: int) -> Runs:
    """The runs of bytes that are not 0, or of those that are."""
    changes = np.empty((len(rows), rows.shape[1] // 64 + 1), np.int64)
    firsts = np.zeros(len(rows) + 1, np.int64)
    in_bands(_find_changes, rows, threads, -is_inverted, changes, firsts)
    edges = np.empty(2 * _accumulate(firsts), index_type(rows.size))
    in_bands(_list_changes, changes, threads, firsts, edges)
    return Runs(firsts, edges)


def of_values(rows: NDArray[Any], background: int | None, joins: bool, threads: int) -> Runs:
    """Unless equal pixels beside each other are to be `joined`, each is a run of its own."""
    firsts = np.zeros(len(rows) + 1, np.int64)
    rule = background or 0, background is not None, joins
    in_bands(_count_runs, rows, threads, *rule, firsts)
    edges = np.empty(2 * _accumulate(firsts), index_type(rows.size))
    in_bands(_list_runs, rows, threads, *rule, firsts, edges)
    return Runs(firsts, edges)


@kernel
def _accumulate(counts: Any) -> int:
    total = 0
    for row in range(len(counts)):
        counts[row] = total = total + counts[row]
    return total


@kernel
def _find_changes(start: int, stop: int, rows: Any, flip: int, changes: Any, counts: Any) -> None:
    """Sets a bit wherever a pixel differs from the one before it, or ends the row in a run."""
    width, whole = rows.shape[1], rows.shape[1] // 64
    for row in range(start, stop):
        words, pixels = changes[row], rows[row]
        for word in range(whole):
            pack_word(words.ctypes.data + 8 * word, pixels.ctypes.data + 64 * word)
        rest = 0
        for x in range(64 * whole, width):
            rest |= (pixels[x] != 0) << (x & 63)
        words[whole] = (rest ^ flip) & low_bits(width & 63) ^ flip
        before = count = 0
        for word in range(whole + 1):
            bits = words[word] ^ flip
            words[word] = bits ^ (bits << 1 | before)
            before = bits >> 63 & 1
            count += count_bits(words[word])
        counts[row + 1] = count >> 1


@kernel
def _list_changes(start: int, stop: int, changes: Any, firsts: Any, edges: Any) -> None:
    at = np.uint64(2 * firsts[start])
    for row in range(start, stop):
        for word in range(changes.shape[1]):
            bits = changes[row, word]
            while bits:
                edges[at] = 64 * word + trailing_zeros(bits)
                at += np.uint64(1)
                bits &= bits - 1


@kernel
def _count_runs(
    start: int, stop: int, rows: Any, background: int, skips: bool, joins: bool, counts: Any
) -> None:
    for row in range(start, stop):
        before, after = rows[row], rows[row, 1:]
        count = int(not skips or before[0] != background)
        for x in range(len(after)):
            count += ((after[x] != before[x]) | (not joins)) & (
                (after[x] != background) | (not skips)
            )
        counts[row + 1] = count


@kernel
def _list_runs(
    start: int,
    stop: int,
    rows: Any,
    background: int,
    skips: bool,
    joins: bool,
    firsts: Any,
    edges: Any,
) -> None:
    at = 2 * firsts[start]
    for row in range(start, stop):
        pixels, x = rows[row], 0
        while x < len(pixels):
            end = _end_of_run(pixels, x) if joins else x + 1
            if not skips or pixels[x] != background:
                edges[at], edges[at + 1] = x, end
                at += 2
            x = end


@helper
def _end_of_run(pixels: Any, start: int) -> int:
    value, end = pixels[start], np.uint64(start + 1)
    while end < np.uint64(len(pixels)) and pixels[end] == value:
        end += np.uint64(1)
    return wide(end)  # type: ignore[no-any-return]
