"""A widget that previews a pipeline on a layer, and applies it."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from . import layers, results, ui
from .panel import Panel
from .previews import Preview
from .results import Request, Result
from .target import Target


class ApplyingPanel(Panel):
    def __init__(self, viewer: Any, for_files: bool = False) -> None:
        super().__init__(viewer)
        self.target = Target(viewer, for_files)
        self.preview = Preview(self, self.target, self.request, self.likely_requests)
        self.apply_button = ui.button("Apply", "Add the whole result as a new layer.", self.apply)
        self.actions = ui.row(self.preview.box, self.apply_button)
        self.threads += [self.preview.thread, self.preview.warm_up]
        self.starters += [self.apply_button, self.preview.box]

    def request(self) -> Request:
        """Raises a ValueError that says what is missing."""
        raise NotImplementedError

    def likely_requests(self) -> Iterable[Request]:
        """Those that a control is about to make, cheapest first. Read on another thread."""
        return ()

    def apply(self) -> None:
        with self.telling():
            request, source = self.request(), self.target.layer.value
            self.rest()
            self.start(partial(results.complete, request), partial(self._add, source), source)

    def rest(self) -> None:
        self.preview.box.value = False

    def _add(self, source: Any, result: Result) -> None:
        layer = self.viewer.add_layer(layers.layer_for(result, source))
        source.visible = source.visible and not layers.shows_through(source, layer)
        if result.request.source.is_lazy:
            self.say(f"Added {layer.name}, which is computed as you look at it.")
        else:
            self.say(f"Added {layer.name} {ui.took(result.seconds, result.device)}.")
