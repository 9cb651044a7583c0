"""Finds and measures a layer's objects, away from the GUI's thread."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from morphchain import Pipeline, Step
from morphchain.batch import nucleus_size
from morphchain.batch.images.measuring import Measured, place_of
from morphchain.batch.images.processing import Process
from morphchain.catalogue import Length
from morphchain.engines import visits
from morphchain.engines.last_run import last_device
from morphchain.files import spreadsheets
from morphchain.filters import histograms, levels
from morphchain.objects.measuring import columns, tallied
from morphchain.tiling.boxes import Box, Sliceable, cut, read, spanned, tiles, whole

from .results import OnProgress, Request, Result
from .typical_nucleus import around_a_nucleus

_MOST_PREVIEWED_PIXELS = 1 << 26  # every step's result is kept
_MOST_APPLIED_PIXELS = 1 << 30
_MOST_PIXELS_AT_ONCE = 1 << 28
_SMALLEST_RADIUS = 3  # pixels


class Preliminary(NamedTuple):
    """What a preview has found."""

    objects: int
    is_whole: bool  # else the plane or volume is too large, and a part stood in for it
    threshold: tuple[float, histograms.Span] | None  # its level, among such values
    radius: float | None  # of a typical nucleus, in pixels of the layer
    nucleus: Any  # a picture of one


class StepCache:
    """Previews that start at the first step that differs from the last preview's."""

    def __init__(self) -> None:
        self._source: Any = None
        self._place: Any = None
        self._kept: dict[Any, Any] = {}
        self._sized: tuple[Any, Any, Length | None] = None, None, None

    def sized(self, request: Request) -> Request:
        """With one radius for all of the layer's planes or volumes, as a batch has for a plate."""
        first, *others = request.pipeline
        if first.operation.name != "find_nuclei" or first.values["radius"] != "auto":
            return request
        source, earlier, radius = self._sized
        options = request.planes, first.values["light_background"]
        if source is not request.source or earlier != options:
            found = nucleus_size.reading(request.process(), None)
            radius = found and nucleus_size.typical([found])
            self._sized = request.source, options, radius
        step = Step("find_nuclei", **{**first.values, "radius": radius or "auto"})
        return replace(request, pipeline=Pipeline([step, *others]))

    def preview(self, request: Request, level: int, box: Box, report: OnProgress) -> Result:
        start, request = perf_counter(), self.sized(request)
        radius, shrinkage = _radius_in_pixels(request), request.source.factors(level)[-1]
        if level and radius and radius / shrinkage < _SMALLEST_RADIUS:
            raise ValueError("Zoom in to preview: the nuclei are too small at this scale")
        process = request.process(level)
        part = _item_around(box, process)
        if not (is_whole := prod(map(len, part)) <= _MOST_PREVIEWED_PIXELS):
            letters = zip(process.image.axes, part, box, strict=True)
            part = tuple(full if axis == "Z" else seen for axis, full, seen in letters)
        if prod(map(len, part)) > _MOST_PREVIEWED_PIXELS:
            raise ValueError("Too much to preview: zoom in, or work on planes")
        place = level, part, request.planes, request.device
        is_same = request.source is self._source and place == self._place
        earlier, self._kept = self._kept if is_same else {}, {}
        self._source, self._place = request.source, place

        def kept(key: Any, compute: Callable[[], Any]) -> Any:
            self._kept[key] = earlier[key] if key in earlier else compute()
            return self._kept[key]

        pixels, steps = kept((), partial(read, process.image.pixels, part)), request.pipeline.steps
        gray, threshold, nucleus = pixels, None, None
        for done, (step, group) in enumerate(zip(steps, process.groups, strict=True)):
            report(done / len(steps))
            if step.operation.name == "threshold":
                value = step.values["value"]
                span = kept((steps[:done], "span"), partial(histograms.span_of, pixels))
                if isinstance(value, str):
                    value = kept((steps[:done], value), partial(levels.level_of, pixels, value))
                    (call,) = group.calls  # which need not find the level again
                    group = group._replace(
                        calls=(call._replace(keywords=call.keywords | {"value": value}),)
                    )
                threshold = float(value), span
            pixels = kept(steps[: done + 1], partial(group.run, pixels, request.device, None))
        if radius:
            plane, labels = (_middle_plane(one, process) for one in (gray, pixels))
            nucleus = kept(
                (steps, "nucleus"), partial(around_a_nucleus, plane, labels, radius / shrinkage)
            )
        count = int(kept((steps, "count"), pixels.max))
        found = Preliminary(count, is_whole, threshold, radius, nucleus)
        corners = zip(box, part, strict=True)
        shown = cut(pixels, tuple(range(b.start - p.start, b.stop - p.start) for b, p in corners))
        shown = shown.astype(np.uint16) if found.objects < 2**16 else shown  # napari's quickest
        seconds = perf_counter() - start
        return Result(
            request, [shown], (0, found.objects), seconds, last_device(), level, box, found
        )


def _radius_in_pixels(request: Request) -> float | None:
    step = request.pipeline.steps[0]
    if step.operation.name != "find_nuclei" or step.values["radius"] == "auto":
        return None
    radius, spacing = request.process().geometry.measure(step.values["radius"])
    return float(radius / (spacing[-1] if spacing else 1))


def _middle_plane(item: Any, process: Process) -> Any:
    own = spanned(item, process.geometry.axes)
    if own.ndim == 2:
        return own
    axis = 1 if own.shape[1] == 1 else 0  # a scan in XZ has one row
    return own.take(own.shape[axis] // 2, axis)


def _item_around(box: Box, process: Process) -> Box:
    """The whole plane or volume."""
    spans = enumerate(zip(box, process.image.pixels.shape, strict=True))
    return tuple(range(size) if a in process.geometry.axes else span for a, (span, size) in spans)


class Table(NamedTuple):
    layer: str
    items: list[Measured]
    centres: Any  # of each object, as an index into the layer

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


def complete(
    request: Request, name: str, channels: Mapping[str, Sliceable], report: OnProgress
) -> Result:
    """Labels go on counting from one time point to the next, since a layer has one table."""
    start, request = perf_counter(), StepCache().sized(request)
    process = request.process()
    source, axes = process.image.pixels, process.geometry.axes
    item = [size if axis in axes else 1 for axis, size in enumerate(source.shape)]
    if prod(source.shape) > _MOST_APPLIED_PIXELS or prod(item) > _MOST_PIXELS_AT_ONCE:
        raise ValueError("Too large to hold as a layer: use Run on folder, which writes to disk")
    labels, items, centres, count = np.empty(source.shape, np.int32), [], [], 0
    boxes = list(tiles(whole(source), item))
    for number, box in enumerate(boxes):
        pixels = read(source, box)
        with visits.remembering():
            for done, group in enumerate(process.groups):
                report((number + done / len(process.groups)) / len(boxes))
                pixels = group.run(pixels, request.device, None)
            items.append(_measured(process, box, pixels, channels, request.device))
        items[-1].columns["label"] += count
        np.add(pixels, count * (pixels > 0), out=cut(labels, box), casting="unsafe")
        centres.append(_centres(process, box, items[-1]))
        count += len(centres[-1])
    pyramid = [labels[*_strides(request, level)] for level in range(len(request.source.levels))]
    seconds, table = perf_counter() - start, Table(name, items, np.concatenate(centres))
    return Result(request, pyramid, (0, count), seconds, last_device(), found=table)


def _centres(process: Process, box: Box, item: Measured) -> Any:
    centres = np.tile([float(span.start) for span in box], (len(item.columns["label"]), 1))
    for number, axis in enumerate(process.geometry.axes):
        size = process.micrometres[number] if process.micrometres else 1
        centres[:, axis] = item.columns[f"centroid-{number}"] / size
    return centres


def _strides(request: Request, level: int) -> Sequence[slice]:
    return [slice(None, None, round(factor)) for factor in request.source.factors(level)]


def _measured(
    process: Process, box: Box, labels: Any, channels: Mapping[str, Sliceable], device: str
) -> Measured:
    axes = process.geometry.axes

    intensities = [spanned(read(pixels, box), axes) for pixels in channels.values()]
    tally = tallied(spanned(labels, axes), intensities, (0,) * len(axes), None, device)
    endings = [f"-{name}" for name in channels] if len(channels) > 1 else [""]
    table = columns(tally, process.micrometres or (1,) * len(axes), endings)
    return Measured(place_of(process, box), "µm" if process.micrometres else "px", table)
