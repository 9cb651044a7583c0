"""A pixel looks at its nearest neighbours first, so most are ruled out after a step or two."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.components import runs as runs_of
from morphchain.algorithms.shared.neighbours import Table, adjacent
from morphchain.algorithms.shared.sort_keys import Order, key_of, order_of
from morphchain.compiling.bands import as_integers, as_rows, bands_of, threads_for
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, least, most
from morphchain.compiling.threads import each

_FAR = 2**63 - 1


def within_labels(
    image: NDArray[Any],
    labels: NDArray[Any],
    offsets: Table,
    drops_flats: bool,
    workers: int | None,
) -> NDArray[np.bool_]:
    """Where a pixel equals the highest of its label at those offsets. 0 is no label.

    As in scikit-image, an offset stops at the label's box. With `drops_flats`, a label that is all
    peaks keeps only the pixels that an opening by a cross would remove.
    """
    threads, rows = threads_for(image.size, workers), as_rows(as_integers(labels))
    runs = runs_of.of_values(rows, 0, True, threads)
    firsts = np.repeat(np.arange(len(rows)), np.diff(runs.firsts)) * rows.shape[1] + runs.edges[::2]
    names, owners = np.unique(labels.ravel()[firsts], return_inverse=True)
    places = np.column_stack(np.unravel_index(firsts, image.shape))
    lengths = (runs.edges[1::2] - runs.edges[::2]).astype(np.int64)
    pitches = np.cumprod((1, *image.shape[:0:-1]))[::-1].copy()
    boxes = np.tile([[_FAR], [0]], (len(names), 1, image.ndim))
    highest, has_slopes = np.full(len(names), -_FAR - 1), np.zeros(len(names), bool)
    pixels, peaks = as_integers(image).ravel(), np.zeros(image.size, bool)
    tables = firsts, places, lengths, owners, boxes, pixels, order_of(image.dtype, False), highest
    _survey(*tables)
    offsets = offsets[np.argsort((offsets**2).sum(axis=1), kind="stable")]
    others = rows.ravel(), offsets, pitches, has_slopes, peaks
    bands = bands_of(range(len(firsts)), int(lengths.max(initial=1)), threads)
    each(lambda band: _find(band.start, band.stop, *tables, *others), bands, threads)
    flat = np.flatnonzero(~has_slopes[owners] & drops_flats)
    cross = np.vstack([np.zeros(image.ndim, np.int64), adjacent(image.ndim, 1).offsets])
    _drop_thick(flat, *tables[:5], rows.ravel(), cross, pitches, peaks)
    return peaks.reshape(image.shape)


@kernel
def _survey(
    firsts: Table,
    places: Table,
    lengths: Table,
    owners: Table,
    boxes: Table,
    pixels: Any,
    order: Order,
    highest: Table,
) -> None:
    """A box holds a label's first and last index along each axis."""
    last = places.shape[1] - 1
    for run in range(len(firsts)):
        own = owners[run]
        for axis in range(last + 1):
            end = places[run, axis] + (lengths[run] - 1) * (axis == last)
            boxes[own, 0, axis] = least(boxes[own, 0, axis], places[run, axis])
            boxes[own, 1, axis] = most(boxes[own, 1, axis], end)
        top = highest[own]
        for pixel in range(firsts[run], firsts[run] + lengths[run]):
            top = most(top, key_of(pixels[at(pixel)], order))
        highest[own] = top


@kernel
def _find(
    start: int,
    stop: int,
    firsts: Table,
    places: Table,
    lengths: Table,
    owners: Table,
    boxes: Table,
    pixels: Any,
    order: Order,
    highest: Table,
    labels: Any,
    offsets: Table,
    pitches: Table,
    has_slopes: Any,
    peaks: Any,
) -> None:
    last = len(pitches) - 1
    for run in range(start, stop):
        own, label, count = at(owners[run]), labels[firsts[run]], 0
        for step in range(lengths[run]):
            key, is_peak = key_of(pixels[at(firsts[run] + step)], order), False
            for k in range(len(offsets)):
                other = 0
                for axis in range(last + 1):
                    index = places[at(run), axis] + offsets[k, axis] + step * (axis == last)
                    index = least(most(index, boxes[own, 0, axis]), boxes[own, 1, axis])
                    other += index * pitches[axis]
                theirs = key_of(pixels[at(other)], order)
                if theirs >= key and labels[at(other)] == label:
                    is_peak = theirs == key
                    if not is_peak or key == highest[own]:
                        break
            peaks[at(firsts[run] + step)] = is_peak
            count += is_peak
        if count < lengths[run]:
            has_slopes[own] = True


@kernel
def _drop_thick(
    runs: Table,
    firsts: Table,
    places: Table,
    lengths: Table,
    owners: Table,
    boxes: Table,
    labels: Any,
    cross: Table,
    pitches: Table,
    peaks: Any,
) -> None:
    for run in runs:
        for step in range(lengths[run]):
            pixel, fits = firsts[run] + step, True
            for axis in range(len(pitches)):
                index = places[run, axis] + step * (axis == len(pitches) - 1)
                fits &= boxes[owners[run], 0, axis] < index < boxes[owners[run], 1, axis]
            for k in range(len(cross) * fits):
                fits &= labels[pixel + _along(cross[k], pitches)] == labels[pixel]
            for k in range(len(cross) * fits):
                peaks[pixel + _along(cross[k], pitches)] = False


@helper
def _along(offset: Table, pitches: Table) -> int:
    distance = 0
    for axis in range(len(pitches)):
        distance += offset[axis] * pitches[axis]
    return distance
