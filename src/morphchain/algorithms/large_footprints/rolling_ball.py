"""Erodes or dilates by a large surface cell by cell, which needs no plan.

Rows of the surface that are alike, such as mirror images, first join their rows of the image.
Nothing outside the image counts, and cells that could not change a stretch of pixels are skipped.
"""

from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbour_indices import moved
from morphchain.algorithms.shared.neighbours import Table
from morphchain.compiling.bands import as_rows, bands_of, threads_for
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import pointer_to, wide
from morphchain.compiling.threads import each
from morphchain.compiling.vectors import (
    VECTOR,
    are_identical,
    filled,
    lowered,
    maximum,
    minimum,
    raised,
    read_vector,
    write_vector,
)
from morphchain.engines.operands import in_every_lane
from morphchain.geometry.recipe import Heights
from morphchain.program.line import round_up
from morphchain.program.table import extremes

_CELLS_A_STRETCH = 16
_BYTES_A_BAND = 1 << 32  # read, between two chances for Ctrl-C


def roll(image: NDArray[Any], depths: Heights, dilates: bool, workers: int | None) -> NDArray[Any]:
    """The least of pixel plus depth over the surface, or the greatest of pixel minus depth.

    `depths` has odd sides, and is +inf outside the surface. For integers, which saturate, they are
    whole and not negative.
    """
    offsets, groups, cells = _grouped(depths)
    words, least = (_in_every_lane(one, image.dtype) for one in (cells, _least_ahead(cells)))
    item, result = np.array(image.shape[-depths.ndim :]), np.empty_like(image)
    rows, size = as_rows(image), image.itemsize
    neutral = in_every_lane(extremes(image.dtype)[not dilates], image.dtype)
    tables = rows, as_rows(result), item, offsets, groups, words, least, neutral

    def roll_band(band: range) -> None:
        length = round_up(rows.shape[1] + cells.shape[1] + _CELLS_A_STRETCH, VECTOR // size)
        spare = np.empty((3, length + 2 * VECTOR // size), image.dtype)
        _rolling(dilates)(band.start, band.stop, *tables, spare)

    count = int(np.isfinite(cells).sum())
    threads = threads_for(image.size * count, workers)
    width = round_up(rows.shape[1] * size, VECTOR)
    each(roll_band, bands_of(range(len(rows)), width * count, threads, _BYTES_A_BAND), threads)
    return result


def _grouped(depths: Heights) -> tuple[Table, Table, Heights]:
    """The offsets to rows; for each group of them its first, its end, and its span; its cells."""
    alike = defaultdict(list)
    for place in np.argwhere(np.isfinite(depths[None]).any(axis=-1))[:, 1:].tolist():
        alike[depths[*place].tobytes()].append(place)
    members = sorted(alike.values(), key=lambda places: depths[*places[0]].min())
    cells = np.array([depths[*places[0]] for places in members])
    ends = np.cumsum([0, *map(len, members)])
    is_inside = np.isfinite(cells)
    spans = is_inside.argmax(axis=1), cells.shape[1] - is_inside[:, ::-1].argmax(axis=1)
    offsets = np.array([(*place, 0) for places in members for place in places])
    groups = np.column_stack([ends[:-1], ends[1:], *spans])
    return offsets - np.array(depths.shape) // 2, groups, cells


def _least_ahead(cells: Heights) -> Heights:
    """For each cell, the least depth of the stretch that starts there."""
    padded = np.pad(cells, [(0, 0), (0, _CELLS_A_STRETCH)], constant_values=np.inf)
    shifted = [padded[:, x : x + cells.shape[1]] for x in range(_CELLS_A_STRETCH)]
    return np.asarray(np.minimum.reduce(shifted))


def _in_every_lane(depths: Heights, dtype: np.dtype[Any]) -> Table:
    """A word for each depth."""
    if dtype.kind != "f":
        dtype = np.dtype(f"u{dtype.itemsize}")
        is_deepest = depths >= np.iinfo(dtype).max
        whole = np.where(is_deepest, 0, depths).astype(dtype)
        depths = np.where(is_deepest, np.iinfo(dtype).max, whole)
    lanes = np.repeat(depths.astype(dtype)[..., None], 8 // dtype.itemsize, axis=-1)
    return lanes.view(np.int64)[..., 0].copy()


@cache
def _rolling(dilates: bool) -> Any:
    def roll_rows(
        start: int,
        stop: int,
        rows: Any,
        results: Any,
        item: Table,
        offsets: Table,
        groups: Table,
        depths: Table,
        least: Table,
        neutral: int,
        spare: Any,
    ) -> None:
        """`spare` holds the result, the joined rows with a halo, and their stretches' extremes."""
        width, size, pixel = rows.shape[1], rows.itemsize, pointer_to(rows)
        result, joined, ahead = spare[0], spare[1], spare[2]
        reach, length = depths.shape[1] // 2, spare.shape[1] * size - VECTOR
        for row in range(start, stop):
            _fill(result, neutral, pixel)
            for group in range(len(groups)):
                if not _join(
                    joined, rows, row, item, offsets, groups[group], reach, neutral, dilates
                ):
                    continue
                _extremes_ahead(ahead, joined, length, dilates)
                for x in range(0, width, VECTOR // size):
                    target = wide(result.ctypes.data) + x * size
                    best = read_vector(target, 0, pixel)
                    first = max(groups[group, 2], reach - x - VECTOR // size)
                    end = min(groups[group, 3], reach - x + width)
                    for stretch in range(first, end, _CELLS_A_STRETCH):
                        bound = read_vector(
                            wide(ahead.ctypes.data) + (x + stretch) * size, 0, pixel
                        )
                        depth = least[group, stretch]
                        if are_identical(_better(best, bound, depth, dilates), best):
                            continue
                        for cell in range(stretch, min(stretch + _CELLS_A_STRETCH, end)):
                            term = read_vector(
                                wide(joined.ctypes.data) + (x + cell) * size, 0, pixel
                            )
                            best = _better(best, term, depths[group, cell], dilates)
                    write_vector(target, best)
            for x in range(width):
                results[row, x] = result[x]

    roll_rows.__name__ += "_up" if dilates else "_down"
    return kernel(roll_rows)


@helper
def _better(best: Any, term: Any, depth: int, dilates: bool) -> Any:
    return maximum(best, lowered(term, depth)) if dilates else minimum(best, raised(term, depth))


@helper
def _extreme(a: Any, b: Any, dilates: bool) -> Any:
    return maximum(a, b) if dilates else minimum(a, b)


@helper
def _fill(line: Any, word: int, pixel: Any) -> None:
    for x in range(0, line.nbytes, VECTOR):
        write_vector(wide(line.ctypes.data) + x, filled(word, pixel))


@helper
def _join(
    joined: Any,
    rows: Any,
    row: int,
    item: Table,
    offsets: Table,
    group: Table,
    reach: int,
    neutral: int,
    dilates: bool,
) -> bool:
    """Returns whether any of the group's rows lies inside the image."""
    inside, is_met = joined[reach:], False
    _fill(joined, neutral, pointer_to(rows))
    for member in range(group[0], group[1]):
        other = moved(row, offsets[member], item, len(item) - 1)
        if other >= 0:
            is_met, pixels = True, rows[other]
            for x in range(len(pixels)):
                own, new = inside[x], pixels[x]
                inside[x] = new if ((new > own if dilates else new < own) | (new != new)) else own
    return is_met


@helper
def _extremes_ahead(ahead: Any, joined: Any, length: int, dilates: bool) -> None:
    """For each pixel, the extreme of the stretch that starts there, by doubling."""
    source, target, pixel = wide(joined.ctypes.data), wide(ahead.ctypes.data), pointer_to(joined)
    distance = 1
    while distance < _CELLS_A_STRETCH:
        for x in range(0, length, VECTOR):
            later = read_vector(source + x + distance * joined.itemsize, 0, pixel)
            write_vector(target + x, _extreme(read_vector(source + x, 0, pixel), later, dilates))
        source, distance = target, 2 * distance
