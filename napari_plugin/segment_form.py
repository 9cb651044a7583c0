"""The few controls that make the usual chain from an image to separate objects."""

from math import ceil, floor, log10
from typing import Any

from magicgui import widgets
from psygnal import Signal
from qtpy.QtWidgets import QSlider

from morphchain import Pipeline, Step
from morphchain.filters.histograms import Span
from morphchain.filters.levels import METHODS

from . import ui
from .lengths import PIXELS, LengthEditor, units_of
from .sizes import SizeEditor, size_units
from .sources import Source

_MANUAL = "manual"
_LEVEL_TICKS = 250
_WIDEST_SMOOTHING = 10
_NECKS = [None, 8, 6, 4, 3, 2, 1.5, 1, 0.7, 0.5, 0.3]  # `h`, from no splitting to the most


class _LevelEditor:
    """It shows the level that a method has found, and turns manual when that is moved."""

    changed = Signal()

    def __init__(self) -> None:
        methods = [(name.capitalize(), name) for name in (*METHODS, _MANUAL)]
        hint = "Otsu suits objects that fill much of the image, and Triangle a few dim ones."
        self.method = ui.choice("", hint, methods)
        self.number = ui.number(-1e12, 1e12, tooltip="The level, once the background is removed.")
        self.slider = widgets.Slider(max=_LEVEL_TICKS, readout=False, tooltip=self.number.tooltip)
        self.widget = ui.column(
            ui.number_row(self.number, self.method), self.slider, label="Threshold"
        )
        self._span: Span = (0, 1)
        self.method.changed.connect(lambda: self.changed.emit())
        self.number.changed.connect(self._set_by_hand)
        self.slider.changed.connect(self._slide)

    @property
    def value(self) -> Any:
        return self.number.value if self.method.value == _MANUAL else self.method.value

    def show(self, level: float, span: Span) -> None:
        self._span = span if span[0] < span[1] else (0, 1)
        self._place(self.number.value if self.method.value == _MANUAL else self._rounded(level))

    def _rounded(self, level: float) -> float:
        """To a thousandth of the span, or to whole numbers."""
        decimals = ceil(3 - log10(self._span[1] - self._span[0]))
        return round(level, decimals) if decimals > 0 else floor(level)

    def _slide(self, ticks: int) -> None:
        low, high = self._span
        self._set_by_hand(self._rounded(low + (high - low) * (ticks / _LEVEL_TICKS) ** 2))

    def _set_by_hand(self, level: float) -> None:
        with self.method.changed.blocked():
            self.method.value = _MANUAL
        self._place(level)
        self.changed.emit()

    def _place(self, level: float) -> None:
        """The slider is finer at its low end, since a few bright pixels widen the span."""
        low, high = self._span
        share = min(max((level - low) / (high - low), 0), 1)
        with self.slider.changed.blocked(), self.number.changed.blocked():
            ui.set_number(self.number, level)
            if not self.slider.native.findChild(QSlider).isSliderDown():
                self.slider.value = round(_LEVEL_TICKS * share**0.5)


class SegmentForm:
    changed = Signal()

    def __init__(self) -> None:
        hint = "The radius of a median, which removes noise. 0 is none."
        self.smoothing = LengthEditor("Smoothing", 2, hint, _WIDEST_SMOOTHING)
        hint = "Whatever is wider than this radius counts as background. 0 is none."
        self.background = LengthEditor("Background", 25, hint)
        self.threshold = _LevelEditor()
        self.smallest = SizeEditor("Smallest", 30, "Specks up to this size go, before splitting.")
        self.splitting = widgets.Slider(
            label="Splitting",
            max=len(_NECKS) - 1,
            value=_NECKS.index(1),
            readout=False,
            tooltip="How readily objects that touch are parted. At the far left, never.",
        )
        self.is_dark = widgets.CheckBox(text="Dark objects", tooltip="On a light background.")
        self.is_inside = widgets.CheckBox(
            text="Skip cut objects", tooltip="Leave out those that touch the image's border."
        )
        self._editors = self.smoothing, self.background, self.threshold, self.smallest
        self.controls = [*(editor.widget for editor in self._editors), self.splitting]
        self.boxes = ui.row(self.is_dark, self.is_inside)
        for control in (*self._editors, self.splitting, self.is_dark, self.is_inside):
            control.changed.connect(lambda: self.changed.emit())

    def offer(self, source: Source, planes: bool) -> None:
        """Real units are preferred for volumes, in which a ball is then round in the specimen."""
        spanned = source.spanned(planes)
        lengths = units_of(source) if source.spacing else [PIXELS]
        with self.changed.blocked():
            for editor in (self.smoothing, self.background):
                editor.offer(lengths, prefers_real=spanned == 3 and "Z" in source.spacing)
            self.smallest.offer(size_units(source, (spanned,)))

    def pipeline(self) -> Pipeline:
        steps, is_dark, neck = [], self.is_dark.value, _NECKS[self.splitting.value]
        if self.smoothing.pixels:
            steps.append(Step("median", radius=self.smoothing.value))
        if self.background.pixels:
            name, is_dark = "black_tophat" if is_dark else "white_tophat", False
            steps.append(Step(name, radius=self.background.value))
        steps += (
            Step("threshold", value=self.threshold.value, below=is_dark),
            Step("binary_fill_holes"),
        )
        if self.smallest.pixels:
            steps.append(Step("remove_small_objects", max_size=self.smallest.value))
        steps.append(Step("split_objects", h=neck) if neck else Step("label"))
        if self.is_inside.value:
            steps += Step("clear_border"), Step("label")
        return Pipeline(steps)
