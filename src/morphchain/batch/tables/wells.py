"""`wells.csv`: each well's count, and the medians of its objects' measurements."""

import csv
import io
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from morphchain.batch.tables import well_names
from morphchain.batch.tables.findings import Findings

_PLACES = "label", "centroid-", "bbox-"  # whose medians would say nothing
_APART = "time", "channel"

Well = tuple[str, str]  # its plate, and its own name
Series = tuple[Findings, int]


def wells_of(found: Sequence[Findings]) -> dict[Well, list[Series]]:
    """As the field `{well}` of a stack's pattern says, or else the names. Often there are none."""
    every = [(one, number) for one in found for number in range(len(one.series))]
    wells: dict[Well, list[Series]] = defaultdict(list)
    for one, number in every:
        if fields := one.series[number].get("well"):
            folder = str(PurePosixPath(one.file).parent).removeprefix(".")
            is_wells = PurePosixPath(folder).name == fields["well"]
            folder = str(PurePosixPath(folder).parent).removeprefix(".") if is_wells else folder
            wells[fields.get("plate", folder), fields["well"]].append((one, number))
    if wells:
        return dict(sorted(wells.items()))
    names = [one.name_of(number) for one, number in every]
    return {
        (plate, f"{well_names.row_name(row)}{column + 1:02}"): [every[n] for n in own[row, column]]
        for plate, own in sorted(well_names.plates(names).items())
        for row, column in sorted(own)
    }


def rows(wells: dict[Well, list[Series]]) -> Iterator[dict[str, Any]]:
    """Time points and channels stay apart, and so do images with and without a pixel size."""
    for (plate, well), series in wells.items():
        groups: dict[Any, list[tuple[Series, dict[str, Any]]]] = defaultdict(list)
        for one in series:
            for place, columns in _items(*one):
                groups[tuple(place.items())].append((one, columns))
        for place, items in groups.items():
            counts = sum(len(columns["area"]) for _, columns in items)
            images = len({(one.path, number) for (one, number), _ in items})
            row = {"plate": plate, "well": well, **dict(place), "images": images, "count": counts}
            for name in dict.fromkeys(name for _, columns in items for name in columns):
                values = np.concatenate([own[name] for _, own in items if name in own])
                values = values[~np.isnan(values)]
                row[f"median_{name}"] = _short(np.median(values)) if len(values) else ""
            yield row


def _short(number: float) -> float:
    """To the digits of `objects.csv`."""
    return int(number) if float(number).is_integer() else float(f"{number:.12g}")


def _items(found: Findings, number: int) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each plane's or volume's place and measurements."""
    series, (header, pieces) = (
        found.series[number],
        next(islice(rows := found.rows(), number, None)),
    )
    first = header.index("unit") + 1
    wanted = [at for at in range(first, len(header)) if not header[at].startswith(_PLACES)]
    unit = series.get("unit") or series.get("facts", {}).get("unit", "")
    if not unit and (piece := next(pieces, "")):  # older findings have it only in their rows
        unit, pieces = next(csv.reader(io.StringIO(piece, None)))[first - 1], chain([piece], pieces)
    with warnings.catch_warnings(action="ignore"):  # of a table with no rows
        parts = [
            np.loadtxt(
                io.StringIO(piece, None),
                delimiter=",",
                quotechar='"',
                comments=None,
                usecols=wanted,
                ndmin=2,
            )
            for piece in pieces
        ]
    rows.close()
    table = np.concatenate([np.empty((0, len(wanted))), *parts])
    ends = np.cumsum([item["count"] for item in series["counts"]])
    for item, own in zip(series["counts"], np.split(table, ends), strict=False):
        place = {name: item[name] for name in _APART if name in item} | {"unit": unit}
        yield place, dict(zip((header[at] for at in wanted), own.T, strict=True))
