"""The one component that holds a pixel, run by run. Its cost is that of its own pixels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbour_indices import moved
from morphchain.algorithms.shared.neighbours import Neighbourhood, Table
from morphchain.compiling.jit import kernel


def reached(
    image: NDArray[Any], seed: int, low: Any, high: Any, around: Neighbourhood
) -> tuple[NDArray[np.bool_], slice]:
    """From the pixel of this index, by way of those from `low` to `high`.

    The slice is of the first axis, and holds all of them.
    """
    result, width = np.zeros(image.shape, bool), image.shape[-1]
    rows = image.reshape(-1, width), result.reshape(-1, width)
    is_along_rows = around.has_left and around.has_right
    result.flat[seed], (row, x) = True, divmod(seed, width)
    waiting, ends = np.array([[row, x, x + 1]], np.int64), np.array([row, row], np.int64)
    given = *rows, low, high, around.links, np.array(image.shape), is_along_rows, ends
    while count := len(waiting):
        room = np.empty((2 * count + 2 * len(around.links) * width, 3), np.int64)
        room[:count] = waiting
        waiting = room[: _spread(*given, room, count)]
    first, last = ends.tolist()
    pitch = len(rows[0]) // len(image)
    return result, slice(first // pitch, last // pitch + 1) if image.ndim > 1 else slice(None)


@kernel
def _spread(
    image: Any,
    result: Any,
    low: Any,
    high: Any,
    links: Table,
    shape: Table,
    is_along_rows: bool,
    ends: Table,
    waiting: Table,
    count: int,
) -> int:
    """Returns how many runs are still waiting, when there may be no room for more.

    `ends` gets the first and the last row that is reached.
    """
    width = shape[-1]
    while 0 < count <= len(waiting) - len(links) * width:
        count -= 1
        own, first, last = waiting[count]
        ends[0], ends[1] = min(ends[0], own), max(ends[1], own)
        for link in links:
            row = moved(own, link, shape, len(shape) - 1)
            if row < 0:
                continue
            pixels, done = image[row], result[row]
            x, end = max(first + link[-2], 0), min(last + link[-1], width)
            while x < end:
                if done[x] or not low <= pixels[x] <= high:
                    x += 1
                    continue
                start, x = x, x + 1
                limit = width if is_along_rows else end
                while x < limit and not done[x] and low <= pixels[x] <= high:
                    x += 1
                while is_along_rows and start and not done[start - 1]:
                    if not low <= pixels[start - 1] <= high:
                        break
                    start -= 1
                done[start:x] = True
                waiting[count, 0], waiting[count, 1], waiting[count, 2] = row, start, x
                count += 1
    return count
