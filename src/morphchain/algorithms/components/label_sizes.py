"""Removes the labels that have few pixels, wherever those lie, and numbers labels anew."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.compiling.bands import as_rows, bands_of, in_bands, threads_for
from morphchain.compiling.jit import kernel
from morphchain.compiling.memory import at


def without_small(labels: NDArray[Any], most: float, workers: int | None) -> NDArray[Any]:
    """For one item, whose labels are not negative."""
    if (highest := int(labels.max())) > max(labels.size, 1 << 16):  # too far apart for a table
        ids, sizes = np.unique(labels, return_counts=True)
        return np.where(np.isin(labels, ids[sizes <= most]), 0, labels)
    rows, sizes = as_rows(labels), np.zeros(highest + 1, np.int64)
    for band in bands_of(range(len(rows)), rows.shape[1]):
        _count(rows[band.start : band.stop].reshape(-1), sizes)
    result = np.empty_like(labels)
    in_bands(_keep, as_rows(result), threads_for(labels.size, workers), rows, sizes > most)
    return result


def renumber(labels: NDArray[Any], numbers: NDArray[Any], workers: int | None) -> None:
    """In place. `numbers` has the new label for each old one from 0."""
    in_bands(_renumber, as_rows(labels), threads_for(labels.size, workers), numbers)


@kernel
def _count(labels: Any, sizes: Any) -> None:
    """By runs, since adding to one counter again and again waits for memory each time."""
    start = 0
    for x in range(1, len(labels)):
        if labels[x] != labels[x - 1]:
            sizes[at(labels[x - 1])] += x - start
            start = x
    sizes[at(labels[-1])] += len(labels) - start


@kernel
def _keep(start: int, stop: int, result: Any, labels: Any, is_kept: Any) -> None:
    for row in range(start, stop):
        for x in range(labels.shape[1]):
            result[row, x] = labels[row, x] if is_kept[at(labels[row, x])] else 0


@kernel
def _renumber(start: int, stop: int, labels: Any, numbers: Any) -> None:
    for row in range(start, stop):
        own = labels[row]
        for x in range(len(own)):
            own[x] = numbers[at(own[x])]
