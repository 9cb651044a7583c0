"""Adds up each label's pixels, by runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.components import runs as runs_of
from morphchain.algorithms.shared.neighbours import Table
from morphchain.algorithms.tallies.sums import MOMENTS, Sums, shifts
from morphchain.compiling.bands import as_integers, as_rows, bands_of, threads_for
from morphchain.compiling.jit import kernel
from morphchain.compiling.memory import at, wide
from morphchain.compiling.threads import each

_FAR = np.iinfo(np.int64).max


def summed(labels: NDArray[Any], channels: Sequence[NDArray[Any]], workers: int | None) -> Sums:
    threads = threads_for(labels.size, workers)
    spans = bands_of(range(len(labels)), labels[0].size, threads)
    bands = [_Band(span, labels, channels) for span in spans]
    each(_Band.survey, bands, threads)
    whole = _fresh(np.unique(np.concatenate([band.sums.labels for band in bands])), len(channels))
    rows = {band: whole.labels.searchsorted(band.sums.labels) for band in bands}
    ways = np.add, np.minimum, np.maximum, np.minimum, np.maximum
    for band, own in rows.items():
        for way, column, part in zip(ways, whole[1:], band.sums[1:], strict=False):
            column[own] = way(column[own], part)
    scales = np.ldexp(1.0, shifts(whole.lowest, whole.highest))
    scales[~(np.isfinite(whole.lowest) & np.isfinite(whole.highest))] = 0
    each(lambda band: band.add_values(scales[rows[band]]), bands, threads)
    for band, own in rows.items():
        whole.halves[own] += band.sums.halves
    return whole


def _fresh(labels: NDArray[Any], channels: int) -> Sums:
    n = len(labels)
    box = np.full((n, 3), _FAR), np.zeros((n, 3), np.int64)
    span = np.full((n, channels), np.inf), np.full((n, channels), -np.inf)
    halves = np.zeros((n, channels, 2), np.int64)
    return Sums(labels, np.zeros((n, MOMENTS), np.int64), *box, *span, halves)


class _Band:
    """Some rows of a plane, or some planes of a volume."""

    def __init__(self, span: range, labels: NDArray[Any], channels: Sequence[NDArray[Any]]) -> None:
        self._labels, *self._channels = (one[span.start : span.stop] for one in (labels, *channels))
        self._height = labels.shape[-2]
        self._first_row = span.start * (self._height if labels.ndim == 3 else 1)

    def survey(self) -> None:
        """Only the runs' labels are sorted, so their number and size do not matter."""
        rows = _readable(self._labels)
        runs = runs_of.of_values(as_integers(rows), 0, True, 1)
        row_of_run = np.repeat(np.arange(len(rows)), np.diff(runs.firsts))
        names, owners = np.unique(rows[row_of_run, runs.edges[::2]], return_inverse=True)
        self._runs, self.sums = (*runs, owners), _fresh(names, len(self._channels))
        _add_places(*self._runs, self._first_row, self._height, *self.sums[1:4])
        for number, pixels in enumerate(self._channels):
            _add_spans(*self._runs, _readable(pixels), number, *self.sums[4:6])

    def add_values(self, scales: NDArray[np.float64]) -> None:
        for number, pixels in enumerate(self._channels):
            _add_values(*self._runs, _readable(pixels), number, scales, self.sums.halves)


def _readable(array: NDArray[Any]) -> NDArray[Any]:
    dtype = {"b1": np.uint8, "f2": np.float32}.get(array.dtype.str[1:], array.dtype.str[1:])
    return as_rows(np.require(array, dtype, ["C", "A", "W"]))


@kernel
def _add_places(
    firsts: Any,
    edges: Any,
    owners: Any,
    first_row: int,
    height: int,
    moments: Table,
    starts: Table,
    stops: Table,
) -> None:
    for row in range(len(firsts) - 1):
        z, y = divmod(first_row + row, height)
        for run in range(firsts[row], firsts[row + 1]):
            own, x = at(owners[run]), wide(edges[2 * run])
            n = edges[2 * run + 1] - x
            pairs = n * (n - 1) // 2
            xs, xxs = n * x + pairs, n * x * x + 2 * x * pairs + pairs * (2 * n - 1) // 3
            terms = n, n * z, n * y, xs, n * z * z, n * z * y, z * xs, n * y * y, y * xs, xxs
            for k in range(MOMENTS):
                moments[own, k] += terms[k]
            for axis, (start, stop) in enumerate(((z, z + 1), (y, y + 1), (x, x + n))):
                starts[own, axis] = min(starts[own, axis], start)
                stops[own, axis] = max(stops[own, axis], stop)


@kernel
def _add_spans(
    firsts: Any, edges: Any, owners: Any, rows: Any, channel: int, lows: Any, highs: Any
) -> None:
    """NaN spreads to both ends."""
    for row in range(len(rows)):
        pixels = rows[row]
        for run in range(firsts[row], firsts[row + 1]):
            own = at(owners[run])
            lowest, highest = lows[own, channel], highs[own, channel]
            for x in range(at(edges[2 * run]), at(edges[2 * run + 1])):
                value = np.float64(pixels[x])
                lowest = value if value < lowest or value != value else lowest
                highest = value if value > highest or value != value else highest
            lows[own, channel], highs[own, channel] = lowest, highest


@kernel
def _add_values(
    firsts: Any, edges: Any, owners: Any, rows: Any, channel: int, scales: Any, halves: Table
) -> None:
    """A label whose scale is 0 has no finite sum."""
    for row in range(len(rows)):
        pixels = rows[row]
        for run in range(firsts[row], firsts[row + 1]):
            own = at(owners[run])
            scale, wholes, fractions = scales[own, channel], np.int64(0), np.int64(0)
            for x in range(at(edges[2 * run]), at(edges[2 * run + (scale != 0)])):
                scaled = np.float64(pixels[x]) * scale
                wholes += np.int64(scaled)
                fractions += np.int64((scaled - np.trunc(scaled)) * 2.0**32)
            halves[own, channel, 0] += wholes
            halves[own, channel, 1] += fractions
