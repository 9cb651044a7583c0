"""Each kernel is a whole operation. The caller brings the result's memory, and any spare."""

import math
from typing import Any

import numpy as np

from morphchain.algorithms.shared.neighbours import Table
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, trailing_zeros

WIDEST = 61  # pixels that fit into a word, between two of a frame and below its sign
_FAR = 1 << 14  # more than any side, and its square fits into 32 bits


@kernel
def label(pixels: Any, is_mask: bool, is_full: bool, labels: Any, waiting: Table) -> int:
    """`labels` starts as 0. Returns their number."""
    count = 0
    for y in range(pixels.shape[0]):
        for x in range(pixels.shape[1]):
            if pixels[y, x] and not labels[y, x]:
                count += 1
                labels[y, x] = count
                _flood(pixels, is_mask, is_full, labels, y, x, waiting)
    return count


@kernel
def propagate(seeds: Any, mask: Any, reached: Any, waiting: Table) -> None:
    """`reached` starts as False."""
    for y in range(seeds.shape[0]):
        for x in range(seeds.shape[1]):
            if seeds[y, x] and not reached[y, x]:
                reached[y, x] = True
                _flood(mask, True, False, reached, y, x, waiting)


@kernel
def reach_from_border(mask: Any, is_full: bool, reached: Any, waiting: Table) -> None:
    """`reached` starts as False."""
    rows, columns = mask.shape
    for y in range(rows):
        for x in range(0, columns, max(columns - 1, 1) if 0 < y < rows - 1 else 1):
            if mask[y, x] and not reached[y, x]:
                reached[y, x] = True
                _flood(mask, True, is_full, reached, y, x, waiting)


@helper
def _flood(
    pixels: Any, is_mask: bool, is_full: bool, marks: Any, row: int, column: int, waiting: Table
) -> None:
    """Spreads this pixel's mark, over its value or else over all of the mask."""
    value, mark, count = pixels[row, column], marks[row, column], 1
    waiting[0, 0], waiting[0, 1] = row, column
    while count:
        count -= 1
        row, column = waiting[count, 0], waiting[count, 1]
        for y in range(max(row - 1, 0), min(row + 2, pixels.shape[0])):
            side = is_full or y == row
            for x in range(max(column - side, 0), min(column + side + 1, pixels.shape[1])):
                if not marks[y, x] and (pixels[y, x] != 0 if is_mask else pixels[y, x] == value):
                    marks[y, x], waiting[count, 0], waiting[count, 1] = mark, y, x
                    count += 1


@kernel
def without_small(labels: Any, most: int, result: Any, sizes: Table) -> tuple[int, int]:
    """For flat images. Returns the lowest and the highest label."""
    names, count = sizes[0], _names(labels, sizes[0])
    sizes[1, :count], row = 0, 0
    for own in labels:
        row = _row(names, row, own)
        sizes[1, row] += 1
    for pixel, own in enumerate(labels):
        row = _row(names, row, own)
        result[pixel] = own if sizes[1, row] > most else 0
    return names[0], names[count - 1]


@helper
def _names(labels: Any, names: Table) -> int:
    """Lists the values that occur in rising order, and returns their number."""
    count = 0
    for pixel, own in enumerate(labels):
        if pixel and own == labels[pixel - 1]:
            continue
        place = count
        while place and names[place - 1] > own:
            place -= 1
        if not place or names[place - 1] != own:
            for later in range(count, place, -1):
                names[later] = names[later - 1]
            names[place], count = own, count + 1
    return count


@helper
def _row(names: Table, row: int, name: int) -> int:
    """The search starts at the row of the pixel before."""
    while names[row] != name:
        row += 1 if names[row] < name else -1
    return row


@kernel
def tally(labels: Any, pixels: Any, width: int, whole: Table, real: Any) -> tuple[int, int]:
    """For flat images. Returns the columns of the labels above 0, or -1 if a pixel is not finite.

    The rows of `whole` are the label, the box and two spare ones. Those of `real` are the area,
    the centroid, and the lowest, mean and highest pixel. They round as in `tallies`.
    """
    count, own = _names(labels, whole[0]), 0
    whole[1:3, :count], whole[3:, :count], real[:3, :count] = _FAR, 0, 0
    real[3, :count], real[5, :count] = np.inf, -np.inf
    for y in range(len(labels) // width):
        for x in range(width):
            own, value = _row(whole[0], own, labels[y * width + x]), float(pixels[y * width + x])
            if not abs(value) < np.inf:
                return -1, -1
            real[0, own] += 1
            for axis, place in enumerate((y, x)):
                real[1 + axis, own] += place
                whole[1 + axis, own] = min(whole[1 + axis, own], place)
                whole[3 + axis, own] = max(whole[3 + axis, own], place + 1)
            real[3, own], real[5, own] = min(real[3, own], value), max(real[5, own], value)
    for own in range(count):
        largest = max(abs(real[3, own]), abs(real[5, own]), 2.0**-901)
        real[4, own] = math.ldexp(1.0, 32 - math.frexp(largest)[1])
    for pixel, name in enumerate(labels):
        own = _row(whole[0], min(own, count - 1), name)
        scaled = float(pixels[pixel]) * real[4, own]
        whole[5, own] += np.int64(scaled)
        whole[6, own] += np.int64((scaled - np.trunc(scaled)) * 2.0**32)
    first = 0
    for own in range(count):
        area = real[0, own]
        for axis in 1, 2:
            start = whole[axis, own]
            real[axis, own] = start + (real[axis, own] - area * start) / area
        real[4, own] = (whole[5, own] + whole[6, own] * 2.0**-32) / real[4, own] / area
        first += whole[0, own] <= 0
    return first, count


@kernel
def distances(mask: Any, result: Any, heights: Any) -> bool:
    """Down the columns, and then outward along the rows. Returns whether there is background."""
    rows, columns = mask.shape
    for y in range(rows):
        for x in range(columns):
            heights[y, x] = (heights[y - 1, x] + 1 if y else _FAR) if mask[y, x] else 0
    for y in range(rows - 2, -1, -1):
        for x in range(columns):
            heights[y, x] = min(heights[y, x], heights[y + 1, x] + 1)
    for y in range(rows):
        for x in range(columns):
            square, away = heights[y, x] ** 2, 1
            while away * away < square and away < columns:
                left, right = heights[y, max(x - away, 0)], heights[y, min(x + away, columns - 1)]
                square, away = min(square, away * away + min(left, right) ** 2), away + 1
            result[y, x] = math.sqrt(square)
    return bool(result[0, 0] < _FAR)


@kernel
def peaks(image: Any, are_high: Any, distance: int, border: int, found: Table) -> int:
    """Highest first, without those too near to an earlier one. Returns their number."""
    count = 0
    for y in range(border, image.shape[0] - border):
        for x in range(border, image.shape[1] - border):
            if are_high[y, x] and _is_top(image, y, x, distance):
                place, count = count, count + 1
                while place and image[found[place - 1, 0], found[place - 1, 1]] < image[y, x]:
                    found[place, 0], found[place, 1] = found[place - 1, 0], found[place - 1, 1]
                    place -= 1
                found[place, 0], found[place, 1] = y, x
    kept = 0
    for own in range(count):
        y, x, stays = found[own, 0], found[own, 1], True
        for other in range(kept * (distance > 1)):
            stays &= max(abs(found[other, 0] - y), abs(found[other, 1] - x)) >= distance
        found[kept, 0], found[kept, 1] = y, x
        kept += stays
    return kept


@helper
def _is_top(image: Any, row: int, column: int, reach: int) -> bool:
    for y in range(max(row - reach, 0), min(row + reach + 1, image.shape[0])):
        for x in range(max(column - reach, 0), min(column + reach + 1, image.shape[1])):
            if image[y, x] > image[row, column]:
                return False
    return True


@kernel
def thin(mask: Any, tables: Any, result: Any, rows: Table) -> None:
    """Until no table removes a pixel. None removes one that has all four nearest neighbours."""
    rows[:] = 0
    for y in range(mask.shape[0]):
        for x in range(mask.shape[1]):
            rows[y + 1] |= (mask[y, x] != 0) << x + 1
    has_changed = True
    while has_changed:
        has_changed = False
        for stays in tables:
            above = 0
            for y in range(1, len(rows) - 1):
                row, below, gone = rows[y], rows[y + 1], 0
                left = row & ~(above & below & row << 1 & row >> 1)
                while left:
                    x = trailing_zeros(left) - 1
                    window = above >> x & 7 | (row >> x & 7) << 3 | (below >> x & 7) << 6
                    gone |= (not stays[at(window)]) << x + 1
                    left &= left - 1
                above, rows[y] = row, row ^ gone
                has_changed |= gone != 0
    for y in range(mask.shape[0]):
        for x in range(mask.shape[1]):
            result[y, x] = rows[y + 1] >> x + 1 & 1
