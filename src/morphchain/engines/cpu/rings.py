"""Where each value's ring lies in a workspace."""

from collections import defaultdict
from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

from morphchain.compiling.vectors import VECTOR
from morphchain.engines.cpu.schedule import Schedule


class Place(NamedTuple):
    """In bytes. Position 0 of the line is `phase` into the ring."""

    start: int
    size: int
    phase: int = 0


def place_rings(schedule: Schedule, bits: int, reserve: Callable[[int], int]) -> list[Place]:
    values = schedule.values
    sizes = [value.length * bits // 8 for value in values]
    readers = defaultdict(set)
    for index, value in enumerate(values):
        for read in value.reads:
            readers[read.source].add(index)

    # The delay lines of a chain follow each other round one ring, which then seldom wraps. Each
    # writes where the one before has just read, so the store finds its lines in the nearest cache.
    places = {}
    for private, run in groupby(
        range(len(values)), lambda i: values[i].carried and readers[i] == {i + 1}
    ):
        if private:
            lines = list(run)
            size = phase = sum(sizes[index] for index in lines) + VECTOR
            start = reserve(size)
            for index in lines:
                places[index] = Place(start, size, phase)
                phase -= sizes[index]

    # A ring of one segment holds nothing between rounds, so it is free after its last reader.
    brief = [value.length == schedule.segment and not value.carried for value in values]
    free: list[Place] = []
    for index, value in enumerate(values):
        if index not in places:
            reuses = free and brief[index]
            spare = max((one.step * one.points for one in value.passes), default=0) * bits // 8
            size = sizes[index]
            places[index] = free.pop() if reuses else Place(reserve(size + spare), size)
        for source in {read.source for read in value.reads}:
            if brief[source] and max(readers[source]) == index:
                free.append(places[source])
    return [places[index] for index in range(len(values))]
