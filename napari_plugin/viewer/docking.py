"""Keeps a new dock from stretching the window beyond the screen."""

from typing import Any

from qtpy.QtWidgets import QDockWidget, QMainWindow


def make_room(widget: Any, height: int) -> None:
    """Makes the widget's dock a tab, if standing below another it has stretched the window.

    `height` is the window's before that.
    """
    dock = widget.parent()
    window = dock.parent() if isinstance(dock, QDockWidget) else None
    if not isinstance(window, QMainWindow):
        return
    if window.minimumSizeHint().height() > height:
        _tabify(window, dock)
    if window.height() > height:
        window.layout().activate()
        window.resize(window.width(), height)


def _tabify(window: Any, dock: Any) -> None:
    for other in window.findChildren(QDockWidget):
        is_beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
        is_in_sight = not (other.isFloating() or other.visibleRegion().isEmpty())
        if other is not dock and is_beside and is_in_sight:
            window.tabifyDockWidget(other, dock)
            dock.raise_()
            return
