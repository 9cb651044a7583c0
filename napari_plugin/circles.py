"""A picture of a typical nucleus, with a circle of the radius that is used."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen, QPixmap
from qtpy.QtWidgets import QLabel

from morphchain.objects.drawing import stretched
from morphchain.objects.measuring import tallied

_SIDE = 84
_RADII_ACROSS = 4


def around_a_nucleus(gray: NDArray[Any], labels: NDArray[Any], radius: float) -> NDArray[np.uint8]:
    """Colours of a square in a plane, around the object that is most like a disk of this radius."""
    step = max(int(radius / 3), 1)
    tally = tallied(labels[::step, ::step], [], (0, 0), None)
    centre = np.array(gray.shape) / 2
    if len(tally.labels):
        widths = (tally.stops - tally.starts) * step
        centre = tally.centres[np.abs(widths - 2 * radius).sum(axis=1).argmin()] * step
    offsets = (np.arange(_SIDE) + 0.5 - _SIDE / 2) * _RADII_ACROSS * radius / _SIDE
    rows, columns = (
        np.rint(at + offsets).astype(int).clip(0, size - 1)
        for at, size in zip(centre, gray.shape, strict=True)
    )
    return np.ascontiguousarray(stretched(gray[np.ix_(rows, columns)]))


class CirclePicture(QLabel):
    def __init__(self) -> None:
        super().__init__()
        self.setFixedSize(_SIDE, _SIDE)
        self.setToolTip("The circle has the radius that is used. It should fit a typical nucleus.")

    def show_colours(self, colours: NDArray[np.uint8]) -> None:
        image = QImage(colours.tobytes(), _SIDE, _SIDE, 3 * _SIDE, QImage.Format.Format_RGB888)
        painter = QPainter(picture := QPixmap.fromImage(image))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QPen(QColor(255, 200, 0), 1.5))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawEllipse(QPointF(_SIDE / 2, _SIDE / 2), *[_SIDE / _RADII_ACROSS] * 2)
        painter.end()
        self.setPixmap(picture)
