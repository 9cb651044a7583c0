"""Labels, small objects, holes and the border, for a plane or volume that comes in tiles.

Each tile is read with one more pixel at the far end of each axis, so any two pixels that touch lie
together in some tile. A first pass surveys the *pieces* of objects in each tile. Pieces that share
a pixel are then joined, and a second pass paints each piece as its whole object demands.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain import algorithms
from morphchain.algorithms.shared.neighbours import adjacent
from morphchain.engines.masks import as_mask
from morphchain.tiling.boxes import Box

NAMES = ("label", "remove_small_objects", "remove_small_holes", "binary_fill_holes", "clear_border")

# For each axis, the pieces in the near and in the far face, in an order that neighbours share.
Faces = list[tuple[NDArray[Any], NDArray[Any]]]


class Survey(NamedTuple):
    """Of a tile's pieces."""

    sizes: NDArray[np.int64]  # within the tile itself
    firsts: NDArray[np.int64]  # the index of each one's first pixel in the whole
    is_at_border: NDArray[np.bool_]
    values: NDArray[Any]
    faces: Faces


def extended(box: Box, shape: Sequence[int]) -> Box:
    return tuple(
        range(span.start, min(span.stop + 1, n)) for span, n in zip(box, shape, strict=True)
    )


@dataclass(frozen=True)
class Rule:
    """One of the functions in `NAMES`, with its arguments."""

    name: str
    dtype: np.dtype[Any]  # of the result
    connectivity: int | None = 1
    max_size: float = 0
    sides_only: bool = False

    @property
    def is_on_holes(self) -> bool:
        return self.name.endswith("holes")

    def _pieces(self, pixels: NDArray[Any], workers: int | None) -> Any:
        around = adjacent(pixels.ndim, min(self.connectivity or pixels.ndim, pixels.ndim))
        pixels = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
        kind = algorithms.components
        if pixels.dtype == bool or self.is_on_holes:
            return kind.of_mask(as_mask(pixels), around, workers, is_inverted=self.is_on_holes)
        return kind.of_values(pixels, 0, around, workers)

    def faces(self, labels: NDArray[Any], pixels: NDArray[Any], workers: int | None) -> Faces:
        """`labels` numbers the pieces from 1."""

        def pieces_in(axis: int, end: int) -> Any:
            landmarks = self._landmarks(pixels.take([end], axis), workers)
            return labels.take([end], axis).ravel()[landmarks] - 1

        return [(pieces_in(axis, 0), pieces_in(axis, -1)) for axis in range(labels.ndim)]

    def survey(
        self, pixels: NDArray[Any], box: Box, shape: Sequence[int], workers: int | None
    ) -> Survey:
        """`pixels` are those of the extended box."""
        pieces = self._pieces(pixels, workers)
        labels, sizes = pieces.labels(np.int32), np.append(0, pieces.sizes()).astype(np.int64)
        is_at_border, own = np.zeros(len(sizes), bool), labels
        for axis, (span, size) in enumerate(zip(box, shape, strict=True)):
            if not self.sides_only or axis >= len(shape) - 2:
                near, far = (labels.take([end], axis) for end in (0, -1))
                is_at_border[near] |= span.start == 0
                is_at_border[far] |= span.stop + 1 >= size
            if span.stop < size:
                own, shared = np.split(own, [len(span)], axis)
                sizes -= np.bincount(shared.ravel(), minlength=len(sizes))
        firsts, faces = pieces.first_pixels(), self.faces(labels, pixels, workers)
        indices, values = in_whole(firsts, pixels.shape, box, shape), pixels.flat[firsts]
        return Survey(sizes[1:], indices, is_at_border[1:], values, faces)

    def _landmarks(self, face: NDArray[Any], workers: int | None) -> Any:
        """One pixel of each piece of a face."""
        return self._pieces(face.squeeze() if face.size > 1 else face, workers).first_pixels()

    def colours(self, surveys: Mapping[Box, Survey]) -> dict[Box, NDArray[Any]]:
        """For each piece of each tile: its label, or whether it is to be foreground."""
        ends = np.cumsum([len(one.sizes) for one in surveys.values()])

        def column(name: str) -> NDArray[Any]:
            return np.concatenate([getattr(one, name) for one in surveys.values()])

        if self.name == "remove_small_objects" and self.dtype != bool:  # a label may lie in parts
            if (values := column("values")).min(initial=0) < 0:
                raise ValueError("Negative value labels are not supported")
            owners = np.unique(values, return_inverse=True)[1]
        else:
            owners = joined({box: (len(one.sizes), one.faces) for box, one in surveys.items()})
        colours: NDArray[Any]
        if self.name == "label":
            firsts = np.full(owners.max(initial=-1) + 1, np.iinfo(np.int64).max)
            np.minimum.at(firsts, owners, column("firsts"))
            colours = numbered(firsts, self.dtype)
        elif "small" in self.name:
            colours = (np.bincount(owners, column("sizes")) <= self.max_size) == self.is_on_holes
        else:
            colours = np.bincount(owners, column("is_at_border")) == 0
        return dict(zip(surveys, np.split(colours[owners], ends[:-1]), strict=True))

    def painted(
        self, pixels: NDArray[Any], box: Box, colours: NDArray[Any], workers: int | None
    ) -> Any:
        """The tile's result, from the pixels of its extended box."""
        inside = tuple(slice(len(span)) for span in box)
        result = self._pieces(pixels, workers).painted(colours, int(self.is_on_holes))[inside]
        return result if result.dtype == self.dtype else result * pixels[inside]


def in_whole(indices: Any, own: Sequence[int], box: Box, shape: Sequence[int]) -> NDArray[np.int64]:
    """From indices into flattened pixels of their `own` shape, which start where the box does."""
    places = zip(np.unravel_index(indices, own), box, strict=True)
    return np.asarray(np.ravel_multi_index([place + span.start for place, span in places], shape))


def numbered(firsts: NDArray[np.int64], dtype: np.dtype[Any]) -> NDArray[Any]:
    """From 1, in the order of these pixels."""
    if len(firsts) > np.iinfo(dtype).max:
        raise ValueError(f"it has {len(firsts):,} objects, which {dtype} cannot number")
    return (firsts.argsort().argsort() + 1).astype(dtype)


def joined(tiles: Mapping[Box, tuple[int, Faces]]) -> NDArray[Any]:
    """Each piece's object, from how many pieces each tile has, and its faces."""
    from scipy.sparse import coo_array, csgraph  # slow to import

    *starts, count = accumulate((pieces for pieces, _ in tiles.values()), initial=0)
    firsts = dict(zip(tiles, starts, strict=True))
    by_corner = {tuple(span.start for span in box): box for box in tiles}
    pairs: list[NDArray[Any]] = [np.zeros((2, 0), np.int64)]
    for corner, box in by_corner.items():
        for axis, span in enumerate(box):
            if other := by_corner.get((*corner[:axis], span.stop, *corner[axis + 1 :])):
                own, theirs = tiles[box][1][axis][1], tiles[other][1][axis][0]
                pairs.append(
                    np.stack([own + np.int64(firsts[box]), theirs + np.int64(firsts[other])])
                )
    links = np.concatenate(pairs, axis=1)
    graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), (count, count))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1])
