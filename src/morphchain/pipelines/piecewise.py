"""A pipeline's result as pixels that are computed when a box of them is read."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from morphchain.engines.boxes import Box, tiles
from morphchain.filters import otsu
from morphchain.filters.thresholds import compared
from morphchain.pipelines.pieces import Computed, Pixels, Slices, measured, whole
from morphchain.pipelines.stretches import Stretch, joined


class Survey(Protocol):
    def __call__(self, task: Callable[[Box], Any], region: Box) -> Iterable[Any]:
        """The task's results on tiles that cover the region, in any order."""


class Levels(NamedTuple):
    """How to find Otsu's level in planes or volumes of more than `pixels`."""

    survey: Survey
    pixels: int


def reach_of(stretches: Sequence[Stretch], shape: Sequence[int], pixels: int) -> list[int]:
    """The margin that a box of the result needs, when Otsu's level is surveyed above `pixels`."""
    reaches = (s.margin.reach for s in stretches if not _is_surveyed(s, shape, pixels))
    return [sum(along) for along in zip([0] * len(shape), *reaches, strict=True)]


def piecewise(
    source: Pixels,
    stretches: Sequence[Stretch],
    device: str,
    workers: int | None,
    levels: Levels | None = None,
) -> Pixels:
    """Computes nothing yet, except the levels that it surveys."""

    def is_surveyed(stretch: Stretch) -> bool:
        return levels is not None and _is_surveyed(stretch, source.shape, levels.pixels)

    for stretch in joined(stretches, apart=is_surveyed):
        if levels is not None and is_surveyed(stretch):
            found = _levels(source, stretch, levels.survey)
            source = _Thresholded(source, found, stretch.calls[0].keywords["below"])
        else:
            run = partial(stretch.run, device=device, workers=workers)
            source = Computed(source, run, stretch.dtype, stretch.margin)
    return source


def _item(stretch: Stretch, shape: Sequence[int]) -> list[int]:
    """The shape of one plane or volume."""
    return [size if far else 1 for size, far in zip(shape, stretch.margin.reach, strict=True)]


def _is_surveyed(stretch: Stretch, shape: Sequence[int], pixels: int) -> bool:
    return stretch.is_otsu and prod(_item(stretch, shape)) > pixels


def _levels(source: Pixels, stretch: Stretch, survey: Survey) -> NDArray[np.float64]:
    item, levels = _item(stretch, source.shape), []
    for region in tiles(whole(source), item):
        span = otsu.known_span(source.dtype) or otsu.widest(
            survey(measured(otsu.span_of, source), region)
        )
        histogram = otsu.summed(survey(measured(otsu.histogram_of, source, span), region))
        levels.append(otsu.level_from(histogram))
    return np.array(levels, float).reshape(np.floor_divide(source.shape, item))


@dataclass(frozen=True, eq=False)
class _Thresholded:
    source: Pixels
    levels: NDArray[np.float64]
    below: bool

    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def __getitem__(self, slices: Slices) -> Any:
        levels = np.broadcast_to(self.levels, self.shape)[slices]
        return compared(np.asarray(self.source[slices]), levels, self.below)
