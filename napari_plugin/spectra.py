"""A layer's size distribution, tile by tile, and as a table for spreadsheets."""

import csv
import io
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from morphchain import Granulometry, Pipeline, Step
from morphchain.catalogue import Length
from morphchain.engines.boxes import Box
from morphchain.filters.sieves import tabulated
from morphchain.pipelines.pieces import read

from .lengths import Unit
from .results import Report, Request, tiles_of

# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[\W\d]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d[\d\W]*$",
    re.I,
)


class Spectrum(NamedTuple):
    layer: str
    unit: str
    columns: Granulometry

    def to_csv(self) -> str:
        table = csv.writer(text := io.StringIO(), quoting=csv.QUOTE_NONNUMERIC)
        table.writerow(["layer", f"radius ({self.unit})", *list(self.columns)[1:]])
        name = "'" * bool(_NOT_TEXT.match(self.layer)) + self.layer
        rows = zip(*(column.tolist() for column in self.columns.values()), strict=True)
        table.writerows([name, *row] for row in rows)
        return text.getvalue()


def measure(
    request: Request, box: Box, shape: str, radii: list[float], unit: Unit, report: Report
) -> Granulometry:
    """The request's own steps come before each opening."""
    openings = (
        Step("opening", radius=Length((radius,), unit.name), shape=shape) for radius in radii
    )
    sums = []
    for done, steps in enumerate([[], *([opening] for opening in openings)]):
        process = replace(request, pipeline=Pipeline([*request.pipeline, *steps])).process()
        pixels, boxes, total = request.pixels(process), tiles_of(process, box), 0.0
        for number, tile in enumerate(boxes):
            report((done + number / len(boxes)) / (len(radii) + 1))
            total += read(pixels, tile).sum(dtype=float)
        sums.append(total)
    return tabulated(radii, np.array(sums))
