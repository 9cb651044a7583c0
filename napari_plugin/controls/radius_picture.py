"""A picture of a typical nucleus, with a circle of the radius that is used."""

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen, QPixmap
from qtpy.QtWidgets import QLabel

from ..computing.typical_nucleus import RADII_ACROSS, SIDE


class CirclePicture(QLabel):
    def __init__(self) -> None:
        super().__init__()
        self.setFixedSize(SIDE, SIDE)
        self.setToolTip("The circle has the radius that is used. It should fit a typical nucleus.")

    def show_colours(self, colours: NDArray[np.uint8]) -> None:
        image = QImage(colours.tobytes(), SIDE, SIDE, 3 * SIDE, QImage.Format.Format_RGB888)
        painter = QPainter(picture := QPixmap.fromImage(image))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QPen(QColor(255, 200, 0), 1.5))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawEllipse(QPointF(SIDE / 2, SIDE / 2), *[SIDE / RADII_ACROSS] * 2)
        painter.end()
        self.setPixmap(picture)
