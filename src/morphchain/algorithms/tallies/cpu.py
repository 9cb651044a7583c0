"""What each label's pixels add up to. The tallies of an image's parts merge into the image's."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.components import runs as runs_of
from morphchain.algorithms.shared.neighbours import Table
from morphchain.compiling.bands import as_integers, as_rows, bands_of, threads_for
from morphchain.compiling.jit import kernel
from morphchain.compiling.memory import at
from morphchain.compiling.threads import each


class Tally(NamedTuple):
    """One row for each label above 0, in rising order. Places are in pixels."""

    labels: NDArray[Any]
    counts: NDArray[np.float64]
    centres: NDArray[np.float64]
    spreads: NDArray[np.float64]  # the sums of the products of two distances from the centre
    starts: Table
    stops: Table
    lowest: NDArray[np.float64]  # for each channel
    highest: NDArray[np.float64]
    sums: NDArray[np.float64]


def tally(
    labels: NDArray[Any],
    channels: Sequence[NDArray[Any]],
    corner: Sequence[int],
    workers: int | None,
) -> Tally:
    """Of a plane or volume, or of a part of one that starts at `corner`."""
    threads, parts = threads_for(labels.size, workers), {}

    def count(band: range) -> None:
        own = [_readable(array[band.start : band.stop]) for array in (labels, *channels)]
        parts[band.start] = _tally(own[0], own[1:], (corner[0] + band.start, *corner[1:]))

    if not labels.size:
        return _tally(
            np.zeros((1,) * labels.ndim, labels.dtype),
            [np.zeros((1,) * labels.ndim)] * len(channels),
            corner,
        )
    each(count, bands_of(range(len(labels)), labels[0].size, threads), threads)
    return merged([parts[start] for start in sorted(parts)])


def _readable(array: NDArray[Any]) -> NDArray[Any]:
    dtype = {"b1": np.uint8, "f2": np.float32}.get(array.dtype.str[1:], array.dtype.str[1:])
    return np.require(array, dtype, ["C", "A", "W"])


def _tally(labels: NDArray[Any], channels: Sequence[NDArray[Any]], corner: Sequence[int]) -> Tally:
    """Only the runs' labels are sorted, so their number and size do not matter."""
    rows, ndim = as_rows(labels), labels.ndim
    runs = runs_of.of_values(as_integers(rows), 0, True, 1)
    row_of_run = np.repeat(np.arange(len(rows)), np.diff(runs.firsts))
    names, owners = np.unique(rows[row_of_run, runs.edges[::2]], return_inverse=True)
    count = len(names)
    counts, sums, products = np.zeros(count), np.zeros((count, ndim)), np.zeros((count, ndim, ndim))
    anchors, starts, stops, place = (
        np.zeros((n, ndim), np.int64) for n in (count, count, count, 2)
    )
    shape = np.array(labels.shape)
    _add_places(*runs, owners, shape, place, anchors, starts, stops, counts, sums, products)
    values = np.empty((len(channels), 3, count))
    values[:, 0], values[:, 1], values[:, 2] = np.inf, -np.inf, 0
    for pixels, own in zip(channels, values, strict=True):
        _add_values(*runs, owners, as_rows(pixels), own)
    means = sums / counts[:, None]
    spreads = products - means[:, :, None] * sums[:, None]
    columns = names, counts, anchors + corner + means, spreads, starts + corner, stops + corner
    first = int(np.count_nonzero(names < 0))
    return Tally(*(column[first:] for column in (*columns, *values.transpose(1, 2, 0))))


def merged(parts: Sequence[Tally]) -> Tally:
    """Spreads about different centres add up as in Chan, Golub and LeVeque (1979)."""
    if len(parts) == 1:
        return parts[0]
    labels = np.concatenate([part.labels for part in parts])
    order = labels.argsort(kind="stable")
    names, firsts, owners = np.unique(labels[order], return_index=True, return_inverse=True)

    def column(name: str) -> NDArray[Any]:
        return np.concatenate([getattr(part, name) for part in parts])[order]

    def joined(function: Any, values: NDArray[Any]) -> Any:
        with np.errstate(invalid="ignore"):
            return function.reduceat(values, firsts) if len(values) else values

    counts, centres = column("counts")[:, None], column("centres")
    totals = joined(np.add, counts)
    centre = joined(np.add, centres * counts) / totals
    away = centres - centre[owners]
    spreads = joined(np.add, column("spreads") + away[:, :, None] * (away * counts)[:, None])
    ways = {"starts": np.minimum, "stops": np.maximum, "lowest": np.minimum, "highest": np.maximum}
    others = (joined(way, column(name)) for name, way in (ways | {"sums": np.add}).items())
    return Tally(names, totals[:, 0], centre, spreads, *others)


def in_turns(parts: Sequence[Tally], most: int) -> Iterator[Tally]:
    """Merged, about so many labels at a time, since merging takes several times their memory."""
    labels = np.sort(np.concatenate([part.labels for part in parts]))
    cuts = np.unique(labels[most::most])
    del labels
    edges = [[0, *part.labels.searchsorted(cuts), len(part.labels)] for part in parts]
    for turn in range(len(cuts) + 1):
        own = (slice(*ends[turn : turn + 2]) for ends in edges)
        yield merged(list(map(_rows, parts, own)))


def _rows(tally: Any, rows: slice) -> Tally:
    return Tally(*(column[rows] for column in tally))


@kernel
def _add_places(
    firsts: Any,
    edges: Any,
    owners: Any,
    shape: Table,
    spare: Table,
    anchors: Table,
    starts: Table,
    stops: Table,
    counts: Any,
    sums: Any,
    products: Any,
) -> None:
    """Distances count from each label's first pixel, its anchor, which keeps their sums small."""
    last, place = len(shape) - 1, spare[0]
    for row in range(len(firsts) - 1):
        rest = row
        for axis in range(last - 1, -1, -1):
            rest, place[axis] = rest // shape[axis], rest % shape[axis]
        for run in range(firsts[row], firsts[row + 1]):
            own, place[last] = at(owners[run]), edges[2 * run]
            length = edges[2 * run + 1] - place[last]
            for a in range(last + 1):
                if not counts[own]:
                    anchors[own, a] = starts[own, a] = place[a]
                starts[own, a] = min(starts[own, a], place[a])
                stops[own, a] = max(stops[own, a], place[a] + (length if a == last else 1))
            counts[own] += length
            for a in range(last + 1):
                first = place[a] - anchors[own, a] + (a == last) * (length - 1) / 2
                sums[own, a] += length * first
                for b in range(last + 1):
                    second = place[b] - anchors[own, b] + (b == last) * (length - 1) / 2
                    products[own, a, b] += length * first * second
            products[own, last, last] += length * (length * length - 1.0) / 12


@kernel
def _add_values(firsts: Any, edges: Any, owners: Any, rows: Any, values: Any) -> None:
    """`values` holds the lowest, the highest and the sums. NaN spreads to all three."""
    for row in range(len(rows)):
        pixels = rows[row]
        for run in range(firsts[row], firsts[row + 1]):
            own = at(owners[run])
            lowest, highest, total = values[0, own], values[1, own], 0.0
            for x in range(at(edges[2 * run]), at(edges[2 * run + 1])):
                value = np.float64(pixels[x])
                lowest = value if value < lowest or value != value else lowest
                highest = value if value > highest or value != value else highest
                total += value
            values[0, own], values[1, own] = lowest, highest
            values[2, own] += total
