"""A pipeline's result as pixels that are computed when a box of them is read."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from morphchain.filters import otsu
from morphchain.filters.thresholds import compared
from morphchain.pipelines.groups import CallGroup, joined
from morphchain.tiling.boxes import Box, Sliceable, Slices, tiles, whole
from morphchain.tiling.deferred import Computed, measured


class TileMapper(Protocol):
    def __call__(self, task: Callable[[Box], Any], within: Box) -> Iterable[Any]:
        """The task's results on tiles that cover the box, in any order."""


class OtsuTiling(NamedTuple):
    """How to find Otsu's level in planes or volumes of more than `pixels`."""

    map_tiles: TileMapper
    pixels: int


def reach_of(groups: Sequence[CallGroup], shape: Sequence[int], pixels: int) -> list[int]:
    """The halo that a tile needs, if Otsu's level is found apart for more than `pixels`."""
    reaches = (s.halo.reach for s in groups if not _is_tiled(s, shape, pixels))
    return [sum(along) for along in zip([0] * len(shape), *reaches, strict=True)]


def measuring_passes(groups: Sequence[CallGroup], source: Sliceable, pixels: int) -> int:
    """How often all tiles are computed before the first of the result can be."""
    dtypes = [source.dtype, *(group.dtype for group in groups)]
    inputs = (
        own
        for own, one in zip(dtypes, groups, strict=False)
        if _is_tiled(one, source.shape, pixels)
    )
    return sum(1 if otsu.known_span(dtype) else 2 for dtype in inputs)


def tiled_result(
    source: Sliceable,
    groups: Sequence[CallGroup],
    device: str,
    workers: int | None,
    otsu_tiling: OtsuTiling | None = None,
) -> Sliceable:
    """Computes nothing yet, except Otsu's levels of planes or volumes too large to take at once."""

    def is_tiled(group: CallGroup) -> bool:
        return otsu_tiling is not None and _is_tiled(group, source.shape, otsu_tiling.pixels)

    for group in joined(groups, apart=is_tiled):
        if otsu_tiling is not None and is_tiled(group):
            found = _levels(source, group, otsu_tiling.map_tiles)
            source = _Thresholded(source, found, group.calls[0].keywords["below"])
        else:
            run = partial(group.run, device=device, workers=workers)
            source = Computed(source, run, group.dtype, group.halo)
    return source


def _item(group: CallGroup, shape: Sequence[int]) -> list[int]:
    """The shape of one plane or volume."""
    return [size if far else 1 for size, far in zip(shape, group.halo.reach, strict=True)]


def _is_tiled(group: CallGroup, shape: Sequence[int], pixels: int) -> bool:
    return group.is_otsu and prod(_item(group, shape)) > pixels


def _levels(source: Sliceable, group: CallGroup, map_tiles: TileMapper) -> NDArray[np.float64]:
    def on_tiles(within: Box, function: Callable[..., Any], *arguments: Any) -> Iterable[Any]:
        return map_tiles(measured(function, source, *arguments), within)

    item = _item(group, source.shape)
    boxes = tiles(whole(source), item)
    levels = [otsu.level_in_tiles(source.dtype, partial(on_tiles, box)) for box in boxes]
    return np.array(levels, float).reshape(np.floor_divide(source.shape, item))


@dataclass(frozen=True, eq=False)
class _Thresholded:
    source: Sliceable
    levels: NDArray[np.float64]
    below: bool

    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def __getitem__(self, slices: Slices) -> Any:
        levels = np.broadcast_to(self.levels, self.shape)[slices]
        return compared(np.asarray(self.source[slices]), levels, self.below)
