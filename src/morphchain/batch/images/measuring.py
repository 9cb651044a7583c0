"""The objects of an image's result, measured in every channel of the unfiltered input."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from morphchain import algorithms
from morphchain.batch.images.interpreting import with_colours_as_channels
from morphchain.batch.images.processing import Process
from morphchain.files import spreadsheets
from morphchain.files.images import Image
from morphchain.filters import levels
from morphchain.objects.measuring import columns, tallied
from morphchain.objects.properties import Columns
from morphchain.tiling import deferred
from morphchain.tiling.boxes import (
    Box,
    BoxMapper,
    Sliceable,
    items_in,
    one_by_one,
    read,
    spanned,
    tiles,
    whole,
)

IN_PIXELS = "Objects are measured in pixels where the file gives no pixel size. See --spacing"

_ROWS_AT_ONCE = 1 << 16


class Measured(NamedTuple):
    """One plane or volume, or some of its objects."""

    place: dict[str, int | str]  # its time point, and its plane or channel if there are several
    unit: str
    columns: Columns

    def header(self) -> list[str]:
        return [*self.place, "unit", *self.columns]

    def lines(self, *shared: object) -> str:
        return spreadsheets.lines([*shared, *self.place.values(), self.unit], self.columns)


def measured(
    process: Process,
    labels: Sliceable,
    workers: int | None,
    map_boxes: BoxMapper = one_by_one,
    tile: Sequence[int] | None = None,
) -> Iterator[Measured]:
    """`labels` is the result, with the axes of the process's image."""
    source, axes = with_colours_as_channels(process.original), process.geometry.axes
    item = [size if axis in axes else 1 for axis, size in enumerate(labels.shape)]
    items = list(tiles(whole(labels), item))
    owners = {box: own for own in items for box in tiles(own, list(map(min, item, tile or item)))}
    task = partial(_tally, labels, source, axes, workers, process.settings.device)
    parts: dict[Box, dict[tuple[int, ...], Any]] = defaultdict(dict)
    for box, tally in map_boxes(task, list(owners)):
        parts[owners[box]][tuple(span.start for span in box)] = tally
    steps, names = process.micrometres, endings(source)
    for box in items:
        own = [one for _, one in sorted(parts.pop(box).items())]
        for tally in algorithms.tallies.in_turns(own, _ROWS_AT_ONCE):
            table = columns(_calibrated(tally, source), steps or (1,) * len(axes), names)
            yield Measured(place_of(process, box), "µm" if steps else "px", table)


def thresholds(
    process: Process,
    map_boxes: BoxMapper = one_by_one,
    tile: Sequence[int] | None = None,
    known: Sequence[float] = (),
) -> Iterator[dict[str, float]]:
    """For each plane or volume, the levels that the automatic thresholds find.

    Those that are `known` from running the pipeline, step by step, are not sought again.
    """
    steps, axes = process.settings.pipeline.steps, process.geometry.axes
    places = [
        at for at, one in enumerate(steps) if one.operation.name == "threshold" and one.is_global
    ]
    sources = [process.input_of(place, None) for place in places]
    items = list(items_in(whole(process.image.pixels), axes)) if places else []
    for index, item in enumerate(items):
        boxes = list(tiles(item, tile or [*map(len, item)]))
        found = {}
        for number, (place, source) in enumerate(zip(places, sources, strict=True), 1):
            method, name = steps[place].values["value"], f"threshold {number}".removesuffix(" 1")
            if len(known) == len(places) * len(items):
                found[name] = known[(number - 1) * len(items) + index]
            elif len(boxes) == 1:
                found[name] = float(levels.level_of(read(source, item), method))
            elif process.groups[place].method and not any(s.is_global for s in steps[:place]):
                on_tiles = partial(_on_tiles, source, map_boxes, boxes)
                found[name] = float(levels.level_in_tiles(source.dtype, method, on_tiles))
        yield found


def _on_tiles(
    source: Sliceable, map_boxes: BoxMapper, boxes: list[Box], function: Any, *arguments: Any
) -> Iterator[Any]:
    return (one for _, one in map_boxes(deferred.measured(function, source, *arguments), boxes))


def _calibrated(tally: Any, source: Image) -> Any:
    if not source.gray_levels:
        return tally
    offset, slope = source.gray_levels
    ends = [offset + slope * tally.lowest, offset + slope * tally.highest]
    lowest, highest = ends if slope > 0 else ends[::-1]
    sums = offset * tally.counts[:, None] + slope * tally.sums
    return tally._replace(lowest=lowest, highest=highest, sums=sums)


def _tally(
    labels: Sliceable,
    source: Image,
    axes: tuple[int, ...],
    workers: int | None,
    device: str,
    box: Box,
) -> Any:
    place = source.axes.find("C")
    every = [
        [range(n, n + 1) for n in range(source.extent("C"))] if a == place else [span]
        for a, span in enumerate(box)
    ]
    channels = [spanned(read(source.pixels, own), axes) for own in product(*every)]
    corner = [box[axis].start for axis in axes]
    return tallied(spanned(read(labels, box), axes), channels, corner, workers, device)


def endings(source: Image) -> list[str]:
    names = source.channel_names
    return [""] if names == ["0"] else [f"-{name}" for name in names]


def place_of(process: Process, box: Box) -> dict[str, int | str]:
    image = with_colours_as_channels(process.image)
    place: dict[str, int | str] = {"time": 0}
    for axis, span in zip(image.axes, box, strict=True):
        if axis not in process.geometry.spanned and image.extent(axis) > 1:
            name = {"T": "time", "Z": "plane", "C": "channel"}.get(axis, f"axis {axis}")
            number = image.taken[span.start] if axis == "C" and image.taken else span.start
            place[name] = (axis == "C" and image.channels and image.channels[span.start]) or number
    return place
