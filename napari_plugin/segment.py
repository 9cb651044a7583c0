"""From an image to counted, measured objects."""

import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image

from morphchain import Pipeline, Step
from morphchain.tiling.boxes import Box

from .computing import segmentation, sources
from .computing.results import OnProgress, Request, Result
from .computing.segmentation import StepCache, Table
from .controls import ui
from .controls.layer_choice import Target
from .controls.radius_picture import CirclePicture
from .controls.segment_form import SegmentForm
from .controls.table_view import TableView
from .viewer import folder_jobs, layers
from .viewer.applying import ApplyingPanel

_PLANNED_RADII = 50
_PLANNED_SMOOTHING = 5
_FIRST_COLUMNS = "label", "area", "intensity_mean"


class SegmentWidget(ApplyingPanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, Target(napari_viewer, kind=Image))
        self.form, self._cache, self.count = SegmentForm(), StepCache(), ui.text()
        self.table: Table | None = None
        self.rows = TableView()
        self.rows.setToolTip("Click a row to go to its object, or a heading to sort.")
        self.rows.picked.connect(self._go_to)
        self._rows = ui.holding(self.rows, visible=False)
        self._labels_layer: Callable[[], Any] = lambda: None  # their layer, until it is deleted
        self.count.native.setStyleSheet("font-size: 13pt; font-weight: bold")
        self.apply_button.tooltip = "Add the objects as a Labels layer, and measure them."
        self.export_button = ui.button(
            "Export CSV…", "The last table.", lambda: self.ask_to_export("objects.csv")
        )
        self.export_button.enabled = False
        self.actions.append(self.export_button)
        folder = ui.button("Run on folder…", "Count in every image.", self._ask_for_folders)
        self.starters.append(folder)
        self.circle, found = CirclePicture(), ui.row(self.count)
        found.native.layout().insertWidget(0, self.circle)
        self.circle.hide()
        self.lay_out(
            ui.column(*self.target.controls, *self.form.controls, labels=True),
            self.form.boxes,
            found,
            self.actions,
            ui.row(ui.button("To Pipeline", "Edit or save the steps.", self.hand_over), folder),
            self._rows,
        )
        self.form.update()
        self.target.changed.connect(self._fit_to_layer)
        self.form.changed.connect(self._follow)
        self.preview.shown.connect(self._show_count)
        self._fit_to_layer()

    def request(self, layer: Any = None) -> Request:
        if "S" in self.target.source().axes:
            raise ValueError("Choose one colour: right-click the layer, and then Split RGB.")
        return self.target.request(self.form.pipeline())

    def previewed(self, request: Request, level: int, box: Box, report: OnProgress) -> Result:
        return self._cache.preview(request, level, box, report)

    def likely_requests(self) -> Iterable[Request]:
        if not self.form.is_manual:
            return ()
        request, tophat = self.request(), "black" if self.form.is_dark.value else "white"
        steps = [Step("median", radius=r) for r in self.form.smoothing.ticks(_PLANNED_SMOOTHING)]
        radii = self.form.background.ticks(_PLANNED_RADII)
        steps += [Step(f"{tophat}_tophat", radius=radius) for radius in radii]
        return (replace(request, pipeline=Pipeline([step])) for step in steps)

    def _fit_to_layer(self) -> None:
        self.target.axes.visible = self.target.planes.visible = len(self.target.axes.value) != 2
        with suppress(ValueError):
            self.form.offer(self.target.source(), self.target.planes.value)
        self.preview.refresh()

    def _follow(self) -> None:
        if self.preview.box.value:
            self.preview.refresh()
        elif not self.job.is_busy:
            self.preview.box.value = True

    def _show_count(self, result: Result | None) -> None:
        self.circle.setVisible(result is not None and result.found.nucleus is not None)
        if result is None:
            self.count.value, self._cache = "", StepCache()
            return
        found, source = result.found, result.request.source
        spanned = len(source.spanned(result.request.planes))
        where = "volume" if spanned == 3 else "plane"
        where = "part, taken by itself" if not found.is_whole else where
        is_all = len(source.axes) == spanned and found.is_whole
        self.count.value = _objects(found.objects) + ("" if is_all else f" in this {where}")
        if result.level:
            self.count.value = f"About {self.count.value}"
        if found.threshold:
            self.form.threshold.show(*found.threshold)
        if found.radius:
            self.form.radius.show_found(found.radius)
            self.circle.show_colours(found.nucleus)

    def applied_layers(self) -> list[Any]:
        return [self.target.layer.value]

    def apply(self) -> None:
        with self.telling():
            request, source = self.request(), self.target.layer.value
            channels = {
                layer.name: sources.levels_of(layer)[0]
                for layer in self.viewer.layers
                if layer is source or _is_channel_beside(layer, source)
            }
            self.rest()
            work = partial(segmentation.complete, request, source.name, channels)
            self.start(work, partial(self._add_objects, source), [source])

    def _add_objects(self, source: Any, result: Result) -> None:
        layer, columns = layers.layer_for(result, source), result.found.columns()
        layer.name = f"{source.name} objects"
        layer.features = {"index": columns["label"], **columns}  # napari finds a row by its index
        self.viewer.add_layer(layer)
        self.table, self.export_button.enabled = result.found, True
        self.count.value = _objects(len(columns["label"]))
        units = "µm" if result.found.items[0].unit == "µm" else "pixels"
        self.say(
            f"Added {layer.name} {ui.took(result.seconds, result.device)}. Sizes are in {units}."
        )
        first = sorted(columns, key=lambda name: not name.startswith(_FIRST_COLUMNS))
        self.rows.show_columns({name.removeprefix("intensity_"): columns[name] for name in first})
        self._rows.visible, self._labels_layer = True, weakref.ref(layer)

    def _go_to(self, row: int) -> None:
        """Selects the object, and brings it to the middle of the screen."""
        layer, dims = self._labels_layer(), self.viewer.dims
        if self.table is None or layer not in self.viewer.layers:
            return
        layer.selected_label = row + 1
        world = [
            *dims.point[: dims.ndim - layer.ndim],
            *layer.data_to_world(self.table.centres[row]),
        ]
        dims.set_point(dims.not_displayed, [world[axis] for axis in dims.not_displayed])
        camera = getattr(self.viewer, "scene", self.viewer).camera
        camera.center = [world[axis] for axis in dims.displayed]

    def csv(self) -> str:
        if self.table is None:
            raise ValueError("Press Apply first.")
        return self.table.to_csv()

    def hand_over(self) -> None:
        with self.telling():
            pipeline, window = self.form.pipeline(), self.viewer.window
            dock, widget = window.add_plugin_dock_widget("morphchain", "Pipeline", tabify=True)
            widget.take_over(pipeline, self.target)
            dock.show()
            dock.raise_()

    def _ask_for_folders(self) -> None:
        with self.telling():
            pipeline = self.form.pipeline()
            if given := folder_jobs.ask(self, self.target, pipeline):
                folder_jobs.run(self, self.target, pipeline, **given)


def _objects(count: int) -> str:
    return f"{count:,} object{'s' * (count != 1)}"


def _is_channel_beside(layer: Any, source: Any) -> bool:
    """An unfiltered image that covers the source pixel for pixel."""
    if not isinstance(layer, Image) or sources.KEY in layer.metadata:
        return False
    shapes = (sources.levels_of(one)[0].shape for one in (layer, source))
    return next(shapes) == next(shapes) and np.allclose(layer.extent.world, source.extent.world)
