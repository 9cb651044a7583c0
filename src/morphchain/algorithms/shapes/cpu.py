"""Each object is looked at alone, in its box. A plane is a volume one pixel deep."""

from collections.abc import Callable
from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms import hulls
from morphchain.algorithms.shared.neighbours import Table
from morphchain.compiling.bands import as_integers, evenly, threads_for
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, wide
from morphchain.compiling.threads import each

Floats = NDArray[np.float64]

# An outline's length at one of its pixels, by how many of its edge and corner neighbours are also
# on the outline. These are the weights of scikit-image's `perimeter`.
_LENGTHS = np.zeros((5, 5))
_LENGTHS[2:4, :3] = 1
_LENGTHS[0, 2] = _LENGTHS[1, 3] = np.sqrt(2)
_LENGTHS[1, 1:3] = (1 + np.sqrt(2)) / 2


class Objects:
    """The labels with these `names`, which lie whole within their `starts` and `stops`."""

    def __init__(
        self,
        labels: NDArray[Any],
        names: NDArray[Any],
        starts: Table,
        stops: Table,
        workers: int | None,
    ) -> None:
        own = np.require(labels, labels.dtype.newbyteorder("="), ["C", "A", "W"])
        self._ndim, self._volume = own.ndim, as_integers(own if own.ndim == 3 else own[None])
        self._names = as_integers(names.astype(own.dtype))
        self._boxes = np.tile([[0], [1]], (len(names), 1, 3))
        self._boxes[:, 0, -own.ndim :], self._boxes[:, 1, -own.ndim :] = starts, stops
        self._sides = self._boxes[:, 1] - self._boxes[:, 0]
        self._threads = threads_for(int(self._sides.prod(axis=1).sum()), workers)

    def _for_each(self, task: Callable[..., None], *tables: Any, needs_room: bool = False) -> None:
        def run(own: range) -> None:
            room = (self._sides[own.start : own.stop] + 2).prod(axis=1).max()
            scratch = [np.empty(room, np.uint8)] if needs_room else []
            task(own.start, own.stop, self._volume, self._names, self._boxes, *scratch, *tables)

        if len(self._names):
            each(run, evenly(range(len(self._names)), 4 * self._threads), self._threads)

    def places(self, counts: Table) -> Table:
        """Of each object's pixels in turn, in the flattened labels."""
        places = np.empty(counts.sum(), np.int64)
        self._for_each(_list_places, counts.cumsum() - counts, places)
        return places

    @cached_property
    def _by_corners(self) -> Floats:
        totals = np.zeros((len(self._names), 3))
        self._for_each(_add_corners, _corner_weights(self._ndim), totals, needs_room=True)
        return totals

    def euler_numbers(self) -> Table:
        """Pixels that touch at a corner are connected."""
        return self._by_corners[:, 0].astype(np.int64)

    def crofton_perimeters(self) -> Floats:
        """From how often the lines of four directions cross the outline."""
        return np.asarray(np.pi / 8 * (self._by_corners[:, 1] + self._by_corners[:, 2] / 2**0.5))

    def perimeters(self) -> Floats:
        totals = np.zeros(len(self._names))
        self._for_each(_add_outline, _LENGTHS, totals, needs_room=True)
        return totals

    def hulls(self, steps: tuple[float, ...], with_diameters: bool) -> tuple[Table, Floats]:
        """The pixels in each convex hull, and the longest distance across those."""
        counts, diameters = np.zeros(len(self._names), np.int64), np.zeros(len(self._names))
        if self._ndim == 2:
            self._for_each(hulls.measure_planes, steps, with_diameters, counts, diameters)
            return counts, diameters
        for row, (name, box) in enumerate(zip(self._names, self._boxes, strict=True)):
            mask = self._volume[tuple(map(slice, *box))] == name
            counts[row], diameters[row] = hulls.measure_volume(mask, steps, with_diameters)
        return counts, diameters


@cache
def _corner_weights(ndim: int) -> Floats:
    """For each pattern of the pixels around a corner, whose bits run from the last axis up:

    what it adds to the Euler number, to the crossings along the axes, and to the diagonal ones.
    """
    bits = np.arange(2**2**ndim)[:, None] >> np.arange(2**ndim) & 1
    cubes, euler = bits.reshape(-1, *[2] * ndim).T, np.zeros(len(bits))
    # The corner owns one vertex, and one edge, face and pixel for each choice of axes.
    for spans in product((False, True), repeat=ndim):
        touching = cubes[tuple(slice(int(span), 2) for span in spans)].reshape(-1, len(bits))
        euler += (-1) ** sum(spans) * touching.any(axis=0)
    a, b, c, d = bits.T[:4]
    return np.column_stack([euler, (a ^ b) + (a ^ c), (a ^ d) + (b ^ c)])


@kernel
def _list_places(
    start: int, stop: int, labels: Any, names: Any, boxes: Table, firsts: Table, places: Table
) -> None:
    for own in range(start, stop):
        turn, name = at(firsts[own]), names[own]
        for z in range(boxes[own, 0, 0], boxes[own, 1, 0]):
            for y in range(boxes[own, 0, 1], boxes[own, 1, 1]):
                row, first = labels[z, y], (z * labels.shape[1] + y) * labels.shape[2]
                for x in range(boxes[own, 0, 2], boxes[own, 1, 2]):
                    if row[at(x)] == name:
                        places[turn] = first + x
                        turn += at(1)


@helper
def _framed(labels: Any, name: int, box: Table, scratch: Any) -> tuple[int, int, int]:
    """Copies the object's mask, with a frame of 0. Returns that copy's shape."""
    depth, height, width = box[1, 0] - box[0, 0], box[1, 1] - box[0, 1], box[1, 2] - box[0, 2]
    for place in range((depth + 2) * (height + 2) * (width + 2)):
        scratch[place] = 0
    for z in range(depth):
        for y in range(height):
            row = labels[box[0, 0] + z, box[0, 1] + y, box[0, 2] :]
            copy = scratch[((z + 1) * (height + 2) + y + 1) * (width + 2) + 1 :]
            for x in range(width):
                copy[x] = row[x] == name
    return depth + 2, height + 2, width + 2


@kernel
def _add_corners(
    start: int,
    stop: int,
    labels: Any,
    names: Any,
    boxes: Table,
    mask: Any,
    weights: Floats,
    totals: Floats,
) -> None:
    full = len(weights) - 1
    for own in range(start, stop):
        depth, height, width = _framed(labels, names[own], boxes[own], mask)
        plane = height * width
        for place in range(plane * (full == 15), (depth - 1) * plane - width - 1):
            code = _square(mask, place, width)
            if full > 15:
                code |= _square(mask, place + plane, width) << 4
            if 0 < code < full:
                for k in range(3):
                    totals[own, k] += weights[code, k]


@helper
def _square(mask: Any, place: int, width: int) -> int:
    above = mask[at(place)] | mask[at(place + 1)] << 1
    below = mask[at(place + width)] | mask[at(place + width + 1)] << 1
    return wide(above | below << 2)  # type: ignore[no-any-return]


@kernel
def _add_outline(
    start: int,
    stop: int,
    labels: Any,
    names: Any,
    boxes: Table,
    mask: Any,
    lengths: Floats,
    totals: Floats,
) -> None:
    """The mask's first plane is frame, and so is free to take the outline."""
    for own in range(start, stop):
        _, height, width = _framed(labels, names[own], boxes[own], mask)
        plane = height * width
        for place in range(width + 1, plane - width - 1):
            middle = plane + place
            is_inside = mask[at(middle - 1)] & mask[at(middle + 1)]
            is_inside &= mask[at(middle - width)] & mask[at(middle + width)]
            mask[at(place)] = mask[at(middle)] > is_inside
        for place in range(width + 1, plane - width - 1):
            if mask[at(place)]:
                edges = mask[place - 1] + mask[place + 1] + mask[place - width]
                corners = mask[place - width - 1] + mask[place - width + 1]
                corners += mask[place + width - 1] + mask[place + width + 1]
                totals[own] += lengths[edges + mask[place + width], corners]
