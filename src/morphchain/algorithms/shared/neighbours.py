"""Which pixels are neighbours, as tables for compiled code."""

from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from morphchain.program.line import along_line, pitches

Table = NDArray[np.int64]


class Neighbourhood:
    """The offsets to a pixel's neighbours: nearest first, and else in reading order."""

    def __init__(self, offsets: Table) -> None:
        offsets = offsets[offsets.any(axis=1)]
        self.offsets = offsets[np.argsort((offsets**2).sum(axis=1), kind="stable")]
        self.ndim: int = offsets.shape[1]

    @classmethod
    def of(cls, footprint: NDArray[np.bool_], centre: Any = None) -> Self:
        centre = np.array(footprint.shape) // 2 if centre is None else centre
        return cls(np.argwhere(footprint).astype(np.int64) - centre)

    @cached_property
    def reach(self) -> Table:
        return np.asarray(np.abs(self.offsets).max(axis=0, initial=0))

    @cached_property
    def mirrored(self) -> "Neighbourhood":
        return Neighbourhood(-self.offsets)

    @cached_property
    def footprint(self) -> NDArray[np.bool_]:
        """With its centre set, and at least three cells a side."""
        reach = np.maximum(self.reach, 1)
        cells = np.zeros(2 * reach + 1, bool)
        cells[tuple((self.offsets + reach).T)] = cells[tuple(reach)] = True
        return cells

    @cached_property
    def is_adjacency(self) -> bool:
        """Whether neighbours touch, and each is its neighbour's neighbour."""
        return self.reach.max() <= 1 and np.array_equal(self.footprint, np.flip(self.footprint))

    @cached_property
    def connectivity(self) -> int | None:
        """Its number, if it is one of the usual ones."""
        numbers = range(1, self.ndim + 1)
        usual = (
            n for n in numbers if np.array_equal(self.footprint, adjacent(self.ndim, n).footprint)
        )
        return next(usual, None)

    @cached_property
    def bits(self) -> int:
        """For an adjacency of up to three axes: one for each cell of a cube, in reading order."""
        return sum(
            1 << 13 + along_line(offset, (9, 3, 1)[-self.ndim :])
            for offset in self.offsets.tolist()
        )

    @cached_property
    def links(self) -> Table:
        """The same by rows: an offset to a row, and the first and last offset along it."""
        links: list[list[int]] = []
        for *across, along in sorted(self.offsets.tolist()):
            if links and links[-1][:-2] == across and links[-1][-1] == along - 1:
                links[-1][-1] = along
            else:
                links.append([*across, along, along])
        return np.array(links, np.int64).reshape(-1, self.ndim + 1)

    @cached_property
    def earlier_links(self) -> Table:
        """Those to rows that come before a pixel's own."""
        return self._links_to(-1)

    @cached_property
    def later_links(self) -> Table:
        return self._links_to(1)

    @cached_property
    def links_up_to_own(self) -> Table:
        """All but the later rows, and the pixel to the right."""
        own = [link for link in self._links_to(0).tolist() if link[-2:] != [1, 1]]
        return np.array([*self.earlier_links, *own], np.int64).reshape(-1, self.ndim + 1)

    def _links_to(self, side: int) -> Table:
        signs = [next((np.sign(n) for n in link[:-2] if n), 0) for link in self.links]
        return self.links[np.equal(signs, side)]

    @cached_property
    def has_left(self) -> bool:
        return [0] * (self.ndim - 1) + [-1] in self.offsets.tolist()

    @cached_property
    def has_right(self) -> bool:
        return self.mirrored.has_left

    def along(self, axes: tuple[int, ...], ndim: int) -> "Neighbourhood":
        """The same in an array with further axes, along which nothing connects."""
        if axes == tuple(range(ndim)):
            return self
        offsets = np.zeros((len(self.offsets), ndim), np.int64)
        offsets[:, axes] = self.offsets
        return Neighbourhood(offsets)

    def distances(self, shape: tuple[int, ...]) -> Table:
        """To each neighbour in a flattened item of this shape."""
        return np.asarray(self.offsets.dot(pitches(shape)))

    def rows_to_links(self, shape: tuple[int, ...]) -> Table:
        """How many rows ahead each link leads, in an item of this shape."""
        return np.asarray(self.links[:, :-2].dot(np.array(pitches(shape[:-1]), np.int64)))

    def rows_reached(self, shape: tuple[int, ...]) -> int:
        """How many rows away a neighbour can be."""
        return int(along_line(self.reach[:-1].tolist(), pitches(shape[:-1])))


@lru_cache
def adjacent(ndim: int, connectivity: int) -> Neighbourhood:
    """The pixels that touch a pixel, and differ from it along so many axes at most."""
    return Neighbourhood.of(np.abs(np.indices((3,) * ndim) - 1).sum(axis=0) <= connectivity)
