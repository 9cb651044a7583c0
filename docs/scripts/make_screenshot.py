"""Takes the screenshot of the napari plugin. With no display, run it under `xvfb-run`."""

import time
from pathlib import Path

from morphchain_napari import launch
from qtpy.QtWidgets import QApplication


def wait(seconds: float) -> None:
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.01)


viewer = launch.opened(None)
viewer.window.resize(1180, 640)
viewer.layers[0].colormap = "inferno"
wait(1)
viewer.reset_view()
(widget,) = viewer.window.dock_widgets.values()
widget.preview.box.value = True
while widget.preview.layer is None or widget.preview.warm_up.is_busy:
    wait(1)
wait(5)
widget.form.radius.slider.value = 25
wait(1)
viewer.window.screenshot(str(Path(__file__).parents[1] / "pictures/napari.png"), flash=False)
viewer.close()
