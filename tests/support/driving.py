"""Works the plugin's widgets as a user does."""

import threading
import time

import pytest

MARKS = [
    pytest.mark.gui,
    pytest.mark.xdist_group("gui"),
    pytest.mark.filterwarnings("ignore:::(?!morphchain)"),
]


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name == "morphchain-widget"]


def spin(until=lambda: True):
    from qtpy.QtWidgets import QApplication

    end = time.monotonic() + 90
    QApplication.processEvents()
    while not until():
        assert time.monotonic() < end
        time.sleep(0.002)
        QApplication.processEvents()


def docked(viewer, name="Morphology"):
    _, widget = viewer.window.add_plugin_dock_widget("morphchain", name)
    spin()
    viewer.reset_view()
    viewer.screenshot(flash=False)  # napari finds the visible region as it draws
    return widget


def settle(widget):
    idler = hasattr(widget, "preview") and widget.preview.warm_up
    spin(lambda: not any(thread.is_busy for thread in widget.threads if thread is not idler))


def applied(widget):
    before = list(widget.viewer.layers)
    widget.apply_button.native.click()
    settle(widget)
    assert widget.status.value.startswith("Added"), widget.status.value
    assert widget.viewer.layers[-1] not in before
    return widget.viewer.layers[-1]


def previewed(widget):
    widget.preview.box.value = True
    settle(widget)
    assert widget.preview.layer is not None, widget.status.value
    return widget.preview.layer


def answer_the_dialog(*texts):
    from qtpy.QtCore import QTimer
    from qtpy.QtWidgets import QApplication, QLineEdit

    def answer():
        dialog = QApplication.activeModalWidget()
        for field, text in zip(dialog.findChildren(QLineEdit), texts, strict=False):
            if text is not None:  # which leaves what the dialog offers
                field.setText(str(text))
        dialog.accept()

    QTimer.singleShot(0, answer)


def press(widget, text):
    from qtpy.QtWidgets import QPushButton

    (button,) = (one for one in widget.native.findChildren(QPushButton) if one.text() == text)
    button.click()
    settle(widget)
