"""Connected components, by union and find on runs rather than on pixels."""

from functools import lru_cache
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.components import runs as runs_of
from morphchain.algorithms.components.runs import Runs
from morphchain.algorithms.shared.neighbour_indices import is_interior, moved
from morphchain.algorithms.shared.neighbours import Neighbourhood, Table
from morphchain.compiling.bands import as_integers, as_rows, bands_of, in_bands, threads_for
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, wide
from morphchain.compiling.threads import each

Flags = NDArray[np.bool_]  # one for each component


@lru_cache
def _as_bits(value: int, dtype: np.dtype[Any]) -> int | None:
    """None if no pixel can have it."""
    occurs = np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
    return int(as_integers(np.array(value, dtype))) if occurs else None


class Components:
    """Numbered from 0 through the whole batch, in the order of their first pixels."""

    def __init__(
        self, shape: tuple[int, ...], runs: Runs, values: Any, around: Neighbourhood, threads: int
    ) -> None:
        """Runs that touch are joined if they have equal `values`, or if those are None."""
        self.shape, self.runs, self.threads = shape, runs, threads
        self.item = np.array(shape[-around.ndim :], np.int64)
        self.owners = np.empty(runs.firsts[-1], runs.edges.dtype)  # each run's component
        rows = range(len(runs.firsts) - 1)
        tables = *runs, values, around.earlier_links, self.item, self.owners
        bands = bands_of(rows, shape[-1], threads)
        each(lambda band: _join_band(band.start, band.stop, *tables), bands, threads)
        for band in bands[1:]:
            seam = band[: around.rows_reached(shape[-around.ndim :])]
            _join_seam(seam.start, seam.stop, *tables)
        # Where each item's components start, and then their number.
        self.firsts = np.empty(prod(shape[: -around.ndim]) + 1, np.int64)
        self.count: int = _number(runs.firsts, self.owners, self.firsts)

    @classmethod
    def of_mask(
        cls, mask: Flags, around: Neighbourhood, workers: int | None, *, is_inverted: bool = False
    ) -> Self:
        threads, rows = threads_for(mask.size, workers), as_rows(mask).view(np.int8)
        if around.has_left:
            runs = runs_of.of_mask(rows, is_inverted, threads)
        else:
            runs = runs_of.of_values((rows != 0).view(np.int8), int(is_inverted), False, threads)
        return cls(mask.shape, runs, None, around, threads)

    @classmethod
    def of_values(
        cls, image: NDArray[Any], background: int, around: Neighbourhood, workers: int | None
    ) -> Self:
        """Of pixels with equal integer values."""
        threads, rows = threads_for(image.size, workers), as_rows(as_integers(image))
        bits = _as_bits(background, image.dtype)
        runs = runs_of.of_values(rows, bits, around.has_left, threads)
        return cls(image.shape, runs, rows, around, threads)

    def sizes(self) -> NDArray[Any]:
        sizes = np.zeros(self.count, self.owners.dtype)
        _add_lengths(self.runs.edges, self.owners, sizes)
        return sizes

    def within(self, rows: float, columns: float) -> Flags:
        """For components of planes: which span no more than so many."""
        boxes = np.empty((self.count, 4), np.int64)
        _find_boxes(*self.runs, self.owners, boxes)
        return np.asarray((boxes[:, 2:] - boxes[:, :2] <= (rows, columns)).all(axis=1))

    def first_pixels(self, chosen: Flags | None = None) -> NDArray[np.int64]:
        """As indices into the flattened image."""
        pixels = np.empty(self.count, np.int64)
        _find_first_pixels(*self.runs, self.owners, self.shape[-1], pixels)
        return pixels if chosen is None else pixels[chosen]

    def at_border(self, depth: int = 1) -> Flags:
        """Which have a pixel among the outermost `depth` of their item."""
        flags = np.zeros(self.count, bool)
        _flag_border(*self.runs, self.owners, np.array([depth] * len(self.item)), self.item, flags)
        return flags

    def meeting(self, mask: Flags) -> Flags:
        flags = np.zeros(self.count, bool)
        in_bands(_flag_meeting, as_rows(mask), self.threads, *self.runs, self.owners, flags)
        return flags

    def labels(self, dtype: Any, chosen: Flags | None = None) -> NDArray[Any]:
        """Each item's components, or its chosen ones, numbered from 1."""
        if chosen is None and len(self.firsts) == 2:
            return self.painted(np.empty(0, dtype), 0)
        totals = np.arange(self.count + 1, dtype=dtype)
        if chosen is not None:
            np.cumsum(chosen, out=totals[1:])
        numbers = totals[1:]
        if len(self.firsts) > 2:
            numbers = numbers - np.repeat(totals[self.firsts[:-1]], np.diff(self.firsts))
        return self.painted(numbers if chosen is None else numbers * chosen, 0)

    def counts(self) -> NDArray[np.int64]:
        """For each item."""
        return (self.firsts[1:] - self.firsts[:-1]).reshape(self.shape[: -len(self.item)])

    def painted(self, colours: NDArray[Any], background: int) -> NDArray[Any]:
        """An image with each component in its colour. If there are none, its number from 1."""
        image = np.empty(self.shape, colours.dtype)
        tables = *self.runs, self.owners, as_integers(colours), background
        in_bands(_paint, as_rows(as_integers(image)), self.threads, *tables)
        return image

    def overwritten(self, image: NDArray[Any], chosen: Flags, colour: Any) -> NDArray[Any]:
        """A copy of the image, with the chosen components in this colour."""
        result = np.empty_like(image)
        bits = int(as_integers(np.array(colour).astype(image.dtype)))
        tables = as_rows(as_integers(image)), *self.runs, self.owners, chosen, bits
        in_bands(_overwrite, as_rows(as_integers(result)), self.threads, *tables)
        return result


@kernel
def _join_band(
    start: int,
    stop: int,
    firsts: Any,
    edges: Any,
    values: Any,
    links: Table,
    item: Table,
    parents: Any,
) -> None:
    for run in range(firsts[start], firsts[stop]):
        parents[run] = run
    for row in range(start, stop):
        for link in range(len(links) if firsts[row] < firsts[row + 1] else 0):
            other = moved(row, links[link], item, len(item) - 1)
            if other >= start:
                _join_rows(row, other, links[link], firsts, edges, values, parents)


@kernel
def _join_seam(
    start: int,
    stop: int,
    firsts: Any,
    edges: Any,
    values: Any,
    links: Table,
    item: Table,
    parents: Any,
) -> None:
    for row in range(start, stop):
        for link in range(len(links)):
            other = moved(row, links[link], item, len(item) - 1)
            if 0 <= other < start:
                _join_rows(row, other, links[link], firsts, edges, values, parents)


@helper
def _join_rows(
    row: int, other: int, link: Table, firsts: Any, edges: Any, values: Any, parents: Any
) -> None:
    """The lower of two roots becomes the parent, so a root is its component's first run."""
    nearest, end = firsts[other], firsts[other + 1]
    for run in range(firsts[row], firsts[row + 1]):
        left, right = edges[at(2 * run)] + link[-2], edges[at(2 * run + 1)] + link[-1]
        while nearest < end and edges[at(2 * nearest + 1)] <= left:
            nearest += 1
        touching, root = nearest, _root(run, parents)
        while touching < end and edges[at(2 * touching)] < right:
            if values is None or (
                values[row, at(edges[at(2 * run)])] == values[other, at(edges[at(2 * touching)])]
            ):
                theirs = _root(touching, parents)
                parents[at(max(root, theirs))] = min(root, theirs)
                root = min(root, theirs)
            touching += 1


@helper
def _root(run: int, parents: Any) -> int:
    """Halves the path on its way."""
    while parents[at(run)] != run:
        above = parents[at(parents[at(run)])]
        parents[at(run)] = above
        run = wide(above)
    return run


@kernel
def _number(first_runs: Any, parents: Any, firsts: Any) -> int:
    """Replaces each run's parent by its component. A parent comes first, so it is ready."""
    count, rows = 0, (len(first_runs) - 1) // (len(firsts) - 1)
    for item in range(len(firsts) - 1):
        firsts[item] = count
        for run in range(first_runs[item * rows], first_runs[(item + 1) * rows]):
            parent = parents[at(run)]
            parents[at(run)] = count if parent == run else parents[at(parent)]
            count += parent == run
    firsts[-1] = count
    return count


@kernel
def _add_lengths(edges: Any, owners: Any, sizes: Any) -> None:
    for run in range(len(owners)):
        sizes[at(owners[run])] += edges[2 * run + 1] - edges[2 * run]


@kernel
def _find_first_pixels(firsts: Any, edges: Any, owners: Any, width: int, pixels: Any) -> None:
    found = 0
    for row in range(len(firsts) - 1):
        for run in range(firsts[row], firsts[row + 1]):
            if owners[run] == found:
                pixels[found] = row * width + edges[2 * run]
                found += 1


@kernel
def _find_boxes(firsts: Any, edges: Any, owners: Any, boxes: Table) -> None:
    met = 0  # components come in the order of their first runs
    for row in range(len(firsts) - 1):
        for run in range(firsts[row], firsts[row + 1]):
            box, left, right = boxes[at(owners[run])], edges[2 * run], edges[2 * run + 1]
            if owners[run] == met:
                box[0], box[1], box[3], met = row, left, right, met + 1
            box[1], box[2], box[3] = min(box[1], left), row + 1, max(box[3], right)


@kernel
def _flag_border(
    firsts: Any, edges: Any, owners: Any, depths: Table, item: Table, flags: Any
) -> None:
    for row in range(len(firsts) - 1):
        first, end = firsts[row], firsts[row + 1]
        if first < end and is_interior(row, depths, item, len(item) - 1):
            while first < end and edges[2 * end - 1] > item[-1] - depths[-1]:
                end -= 1
                flags[owners[end]] = True
            while first < end and edges[2 * first] < depths[-1]:
                flags[owners[first]] = True
                first += 1
        else:
            for run in range(first, end):
                flags[owners[run]] = True


@kernel
def _flag_meeting(
    start: int, stop: int, mask: Any, firsts: Any, edges: Any, owners: Any, flags: Any
) -> None:
    for row in range(start, stop):
        for run in range(firsts[row], firsts[row + 1]):
            for x in range(edges[2 * run], edges[2 * run + 1]):
                if mask[row, x]:
                    flags[owners[run]] = True


@kernel
def _paint(
    start: int,
    stop: int,
    image: Any,
    firsts: Any,
    edges: Any,
    owners: Any,
    colours: Any,
    background: int,
) -> None:
    for row in range(start, stop):
        pixels = image[row]
        _fill(pixels, 0, len(pixels), background)
        for run in range(firsts[row], firsts[row + 1]):
            owner = owners[at(run)]
            colour = colours[at(owner)] if len(colours) else owner + 1
            _fill(pixels, edges[at(2 * run)], edges[at(2 * run + 1)], colour)


@kernel
def _overwrite(
    start: int,
    stop: int,
    result: Any,
    image: Any,
    firsts: Any,
    edges: Any,
    owners: Any,
    chosen: Any,
    colour: int,
) -> None:
    for row in range(start, stop):
        pixels, source = result[row], image[row]
        for x in range(len(pixels)):
            pixels[x] = source[x]
        for run in range(firsts[row], firsts[row + 1]):
            if chosen[owners[run]]:
                _fill(pixels, edges[2 * run], edges[2 * run + 1], colour)


@helper
def _fill(pixels: Any, start: int, stop: int, colour: int) -> None:
    for x in range(at(start), at(stop)):
        pixels[x] = colour
