"""`wells.csv`: each well's count, and the medians of its objects' measurements."""

import csv
import io
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np

from morphchain.batch.images.companions import TOUCHES_BORDER
from morphchain.batch.tables import csv_files
from morphchain.batch.tables.places import Located, Plates


def when_and_what(item: dict[str, Any]) -> dict[str, Any]:
    """Gives the time, channel and plane of a count. Counts that differ in these are never added."""
    return dict(takewhile(lambda pair: pair[0] != "count", item.items()))


def rows(plates: Plates) -> Iterator[dict[str, Any]]:
    """Planes and volumes stay apart too, and so do images with and without a pixel size."""
    wells = plates.wells()
    headers = [located.series["header"] for series in wells.values() for located in series]
    has_both = len(set(map(csv_files.dimensions_of, headers))) > 1
    for (plate, well), series in wells.items():
        groups: dict[Any, list[tuple[int, dict[str, Any]]]] = defaultdict(list)
        for number, located in enumerate(series):
            for shared, columns in _items(located, has_both):
                groups[tuple(shared.items())].append((number, columns))
        for key in sorted(groups, key=lambda key: dict(key)["time"]):
            items = groups[key]
            row = {"plate": plate, "well": well, **dict(key)}
            row["images"] = len({number for number, _ in items})
            row["count"] = sum(len(next(iter(columns.values()))) for _, columns in items)
            for name in dict.fromkeys(name for _, columns in items for name in columns):
                values = np.concatenate([columns[name] for _, columns in items if name in columns])
                values = values[~np.isnan(values)]
                row[f"median_{name}"] = _short(np.median(values)) if len(values) else ""
            yield row


def _short(number: float) -> float:
    """Rounds to the digits of `objects.csv`."""
    return int(number) if float(number).is_integer() else float(f"{number:.12g}")


def _has_a_median(column: str) -> bool:
    """That of an object's number or place would say nothing."""
    return not (
        column.startswith(("label", "centroid-", "bbox-")) or column.endswith(TOUCHES_BORDER)
    )


def _items(located: Located, has_both: bool) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Gives what each plane's or volume's objects share, and their measurements."""
    series = located.series
    blocks = located.findings.rows()
    header, pieces = next(islice(blocks, located.number, None))
    first = header.index("unit") + 1
    wanted = [at for at in range(first, len(header)) if _has_a_median(header[at])]
    unit = series.get("unit") or series.get("facts", {}).get("unit", "")
    if not unit and (piece := next(pieces, "")):  # older findings have it only in their rows
        unit = next(csv.reader(io.StringIO(piece, None)))[first - 1]
        pieces = chain([piece], pieces)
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
    blocks.close()
    shared: dict[str, Any] = {"unit": unit}
    if has_both:
        shared["dimensions"] = csv_files.dimensions_of(header)
        header = csv_files.beside_both_kinds(header)
    table = np.concatenate([np.empty((0, len(wanted))), *parts])
    counts = located.counts()
    ends = np.cumsum([item["count"] for item in counts])
    for item, values in zip(counts, np.split(table, ends), strict=False):
        columns = dict(zip((header[at] for at in wanted), values.T, strict=True))
        yield when_and_what(item) | shared, columns
