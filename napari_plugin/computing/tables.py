"""The measurements of a layer's objects, made as a batch makes them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from morphchain.batch.images.measuring import Intensities, Measured, measured
from morphchain.batch.images.processing import Process
from morphchain.files import spreadsheets
from morphchain.objects.properties import FURTHER, obstacle
from morphchain.tiling.boxes import Box, Sliceable

from .results import OnProgress, Request

_TILE_SIDE, _TILE_PIXELS = 8192, 1 << 26


class Table:
    def __init__(self, layer: str, items: list[Measured], process: Process) -> None:
        self.layer, self.items = layer, items
        self._lacks_z_step = process.lacks_only_the_z_step
        self.centres = np.concatenate([_centres(process, item) for item in items])

    @cached_property
    def labels(self) -> Any:
        return np.concatenate([item.columns["label"] for item in self.items])

    @property
    def count(self) -> str:
        return objects(len(self.centres))

    @property
    def units(self) -> str:
        if self._lacks_z_step:
            return "Sizes are in pixels, since the layer has no Z step."
        return f"Sizes are in {'µm' if self.items[0].unit == 'µm' else 'pixels'}."

    def columns(self) -> dict[str, Any]:
        counts = [len(item.columns["label"]) for item in self.items]
        shared = [item.place | {"unit": item.unit} for item in self.items]
        first = self.items[0]
        return {
            **{name: np.repeat([one[name] for one in shared], counts) for name in shared[0]},
            **{n: np.concatenate([item.columns[n] for item in self.items]) for n in first.columns},
        }

    def to_csv(self) -> str:
        header = spreadsheets.line(["layer", *self.items[0].header()])
        return header + "".join(item.lines(self.layer) for item in self.items)


def objects(count: int) -> str:
    return f"{count:,} object{'s' * (count != 1)}"


def _centres(process: Process, item: Measured) -> Any:
    """Of each object, as an index into the layer."""
    centres = np.tile([float(span.start) for span in item.box], (len(item.columns["label"]), 1))
    for number, axis in enumerate(process.geometry.axes):
        size = process.micrometres[number] if process.micrometres else 1
        centres[:, axis] = item.columns[f"centroid-{number}"] / size
    return centres


def rows_of(
    process: Process,
    labels: Sliceable,
    others: Mapping[str, Sliceable],
    channels: Mapping[str, Sliceable],
    report: OnProgress,
) -> list[Measured]:
    def map_boxes(task: Callable[[Box], Any], boxes: list[Box]) -> Iterator[tuple[Box, Any]]:
        for number, box in enumerate(boxes):
            report(number / len(boxes))
            yield box, task(box)

    endings = [f"-{name}" for name in channels] if len(channels) != 1 else [""]
    plane = [min(size, _TILE_SIDE) for size in labels.shape[-2:]]
    tile = [_TILE_PIXELS // max(plane[0] * plane[1], 1)] * (len(labels.shape) - 2) + plane
    intensities = Intensities(tuple(channels.values()), endings)
    return list(measured(process, labels, None, map_boxes, tile, others, intensities))


def of_layer(
    request: Request,
    name: str,
    channels: Mapping[str, Sliceable],
    has_shapes: bool,
    report: OnProgress,
) -> Table:
    process, labels = request.process(), request.source.levels[0]
    if labels.dtype == bool:
        raise ValueError("The layer is a mask. Number its objects with the operation Label first.")
    steps = process.micrometres or (1,) * len(process.geometry.axes)
    shapes = tuple(
        one for one in FURTHER if has_shapes and not obstacle(one, steps, bool(channels))
    )
    process = replace(process, settings=replace(process.settings, properties=shapes))
    return Table(name, rows_of(process, labels, {}, channels, report), process)
