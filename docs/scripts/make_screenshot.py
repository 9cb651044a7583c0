"""Takes the screenshots of the napari plugin. With no display, run it under `xvfb-run`."""

import time
from pathlib import Path
from typing import Any

from morphchain_napari import launch
from qtpy.QtWidgets import QApplication

PICTURES = Path(__file__).parents[1] / "pictures"


def wait(seconds: float) -> None:
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.01)


def previewing(name: str, height: int) -> Any:
    viewer = launch.opened(None)
    viewer.window.resize(1180, height)
    wait(1)
    viewer.reset_view()
    dock, widget = viewer.window.add_plugin_dock_widget("morphchain", name)
    dock.raise_()
    widget.preview.box.value = True
    while widget.preview.layer is None or widget.preview.warm_up.is_busy:
        wait(1)
    return widget


def save(widget: Any, name: str) -> None:
    wait(2)
    widget.viewer.window.screenshot(str(PICTURES / name), flash=False)
    widget.viewer.close()


widget = previewing("Morphology", 640)
widget.viewer.layers[0].colormap = "inferno"
wait(5)
widget.form.radius.slider.value = 25
save(widget, "napari.png")

widget = previewing("Segment", 720)
widget.apply()
wait(3)
save(widget, "segment.png")
