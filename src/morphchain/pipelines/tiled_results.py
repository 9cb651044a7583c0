"""A pipeline's result as pixels that are computed when a box of them is read."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from morphchain.engines.dispatch import Placement
from morphchain.filters import histograms, levels
from morphchain.filters.thresholds import compared
from morphchain.nuclei.in_tiles import Reliefs, parting
from morphchain.objects.masses import AnyRule, on_device
from morphchain.pipelines.groups import CallGroup, joined
from morphchain.tiling.boxes import Box, BoxMapper, Sliceable, Slices, one_by_one, tiles, whole
from morphchain.tiling.deferred import Computed, measured


class TileMapper(Protocol):
    def __call__(self, task: Callable[[Box], Any], within: Box) -> Iterable[Any]:
        """The task's results on tiles that cover the box, in any order."""


class Joiner(Protocol):
    def __call__(
        self, source: Sliceable, rules: Sequence[AnyRule], axes: Sequence[int], reach: Sequence[int]
    ) -> Sliceable:
        """The result of one rule on objects, or of one for each plane or volume along the axes.

        Reading a tile of the source takes a halo of that reach.
        """


class Tiling(NamedTuple):
    """How global steps see planes or volumes of more than `pixels` tile by tile."""

    pixels: int
    map_tiles: TileMapper | None = None  # for a threshold's histogram
    join: Joiner | None = None  # without it, steps on objects see all
    map_boxes: BoxMapper = one_by_one  # for the survey of nuclei

    def takes(self, group: CallGroup, shape: Sequence[int]) -> bool:
        is_possible = group.method is not None or (group.joins_tiles and self.join is not None)
        return is_possible and prod(_item(group, shape)) > self.pixels

    def reach(self, groups: Sequence[CallGroup], shape: Sequence[int]) -> list[int]:
        """The halo that a tile needs."""
        reaches = (one.halo.reach for one in groups if not self.takes(one, shape))
        return [sum(along) for along in zip([0] * len(shape), *reaches, strict=True)]

    def passes(self, groups: Sequence[CallGroup], source: Sliceable) -> int:
        """How often all tiles are read before the first of the result can be."""
        dtypes = [source.dtype, *(group.dtype for group in groups)]
        taken = [
            pair for pair in zip(groups, dtypes, strict=False) if self.takes(pair[0], source.shape)
        ]
        return sum(
            4 if one.search else 3 if one.rule else 1 if histograms.known_span(own) else 2
            for one, own in taken
        )


def tiled_result(
    source: Sliceable,
    groups: Sequence[CallGroup],
    device: str,
    workers: int | None,
    tiling: Tiling | None = None,
) -> Sliceable:
    """Computes nothing yet, except what global steps need of planes or volumes in tiles."""

    def is_tiled(group: CallGroup) -> bool:
        return tiling is not None and tiling.takes(group, source.shape)

    for group in joined(groups, apart=is_tiled):
        axes = tuple(group.calls[0].keywords.get("axes", range(len(source.shape))))
        if tiling and tiling.map_tiles and group.method and is_tiled(group):
            found = _levels(source, group, group.method, tiling.map_tiles)
            source = _Thresholded(source, found, group.calls[0].keywords["below"])
        elif tiling and tiling.join and group.rule and is_tiled(group):
            source = tiling.join(
                source, [on_device(group.rule, device)], axes, [0] * len(source.shape)
            )
        elif tiling and tiling.join and group.search and is_tiled(group):
            placement = Placement.of(device, workers)
            reliefs = Reliefs.of(source, axes, group.search, tiling.map_boxes, placement)
            rules = [parting(finder, device) for finder in reliefs.finders.values()]
            source = tiling.join(reliefs, rules, axes, reliefs.reach)
        else:
            run = partial(group.run, device=device, workers=workers)
            source = Computed(source, run, group.dtype, group.halo)
    return source


def _item(group: CallGroup, shape: Sequence[int]) -> list[int]:
    """The shape of one plane or volume."""
    return [size if far else 1 for size, far in zip(shape, group.halo.reach, strict=True)]


def _levels(
    source: Sliceable, group: CallGroup, method: str, map_tiles: TileMapper
) -> NDArray[np.float64]:
    def on_tiles(within: Box, function: Callable[..., Any], *arguments: Any) -> Iterable[Any]:
        return map_tiles(measured(function, source, *arguments), within)

    item = _item(group, source.shape)
    boxes = tiles(whole(source), item)
    found = [levels.level_in_tiles(source.dtype, method, partial(on_tiles, box)) for box in boxes]
    return np.array(found, float).reshape(np.floor_divide(source.shape, item))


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
        own = (
            span if size > 1 else slice(None)
            for span, size in zip(slices, self.levels.shape, strict=True)
        )
        return compared(np.asarray(self.source[slices]), self.levels[*own], self.below)
