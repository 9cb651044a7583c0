"""Sums up the stored rows in one pass, for `wells.csv`, `images.csv` and the report's charts."""

import csv
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, takewhile
from typing import Any, NamedTuple

import numpy as np

from morphchain.batch.images.companions import TOUCHES_BORDER
from morphchain.batch.pools import Mapper
from morphchain.batch.positives import Condition
from morphchain.batch.tables import csv_files
from morphchain.batch.tables.places import Located, Plates
from morphchain.objects.properties import Columns

# The histograms are drawn from an even sample of about so many objects, if there are more.
_MOST_SAMPLED = 200_000


class Group(NamedTuple):
    """The objects of one well at one time, or those of an image that lies in no well."""

    plate: str
    well: str
    name: str  # of the well or the image
    shared: dict[str, Any]  # the time, channel, plane and unit. Rows that differ are never pooled.
    images: int
    objects: int
    positives: int | None
    medians: dict[str, float]  # NaN where a column has no number


class Totals(NamedTuple):
    """All that the pass gathers."""

    groups: list[Group]
    samples: dict[str, dict[str, list[Any]]]  # by unit and column
    # For each series, by its identity, this has the positive objects of each plane or volume.
    positives: dict[int, list[int | None]]


class _Well(NamedTuple):
    """The series of one well, or a single one that lies in no well and so has no names."""

    plate: str
    well: str
    series: Sequence[Located]


class _OfAWell(NamedTuple):
    """What one well adds to the `Totals`."""

    groups: list[Group]
    samples: list[tuple[str, str, Any]]  # each with its unit and column
    positives: list[list[int | None]]  # for each series


class Statistics:
    """The medians, counts and samples of a folder's results, which are read when first needed."""

    def __init__(self, plates: Plates, condition: Condition | None, mapper: Mapper) -> None:
        """Raise a ValueError if the condition names a column that no image has."""
        self._plates = plates
        self._mapper = mapper
        headers = [located.series["header"] for located in plates.series]
        self._has_both = len(set(map(csv_files.dimensions_of, headers))) > 1
        names = (
            _measurements(header, self._has_both).values()
            for header in dict.fromkeys(map(tuple, headers))
        )
        self.columns = list(dict.fromkeys(chain.from_iterable(names)))
        self.condition = condition and condition.among(self.columns)
        objects = sum(item["count"] for located in plates.series for item in located.counts())
        self.sampling_step = 1 + objects // _MOST_SAMPLED

    def wells(self) -> Iterator[dict[str, Any]]:
        """Yield the rows of `wells.csv`."""
        for group in self.totals.groups:
            if group.well:
                row = {"plate": group.plate, "well": group.well, **group.shared}
                row |= {"images": group.images, "count": group.objects}
                row |= self._positive_cells(group.positives, group.objects)
                yield row | {f"median_{name}": _cell(mid) for name, mid in group.medians.items()}

    def images(self) -> Iterator[dict[str, Any]]:
        """Yield the rows of `images.csv`."""
        columns = self._plates.columns
        is_any_edited = any(located.is_edited for located in self._plates.series)
        for located in self._plates.series:
            first = {"file": located.results.file, "series": located.number}
            first |= {name: located.cells[name] for name in columns}
            first["name"] = located.series["name"]
            for number, counts in enumerate(located.counts()):
                row = first | counts
                if self.condition:
                    positives = self.totals.positives[id(located)][number]
                    row |= self._positive_cells(positives, counts["count"])
                if is_any_edited:
                    row["edited"] = int(located.is_edited)
                yield row | {"output": located.results.output}

    def _positive_cells(self, positives: int | None, objects: int) -> dict[str, Any]:
        if not self.condition:
            return {}
        if positives is None:
            return {"positive_count": "", "positive_share": ""}
        share = _cell(positives / objects) if objects else ""
        return {"positive_count": positives, "positive_share": share}

    @cached_property
    def totals(self) -> Totals:
        wells = [_Well(*names, series) for names, series in self._plates.wells().items()]
        in_wells = {id(located) for well in wells for located in well.series}
        elsewhere = (located for located in self._plates.series if id(located) not in in_wells)
        wells += [_Well("", "", [located]) for located in elsewhere]

        totals = Totals([], defaultdict(lambda: defaultdict(list)), {})
        reader = _Reader(self.condition, self.sampling_step, self._has_both)
        for well, added in zip(wells, self._mapper(reader.summed_up, wells), strict=True):
            totals.groups.extend(added.groups)
            for unit, column, sample in added.samples:
                totals.samples[unit][column].append(sample)
            totals.positives.update(zip(map(id, well.series), added.positives, strict=True))
        return totals


class _Reader(NamedTuple):
    """Sums up one well at a time, perhaps in another process. Only its rows are in memory."""

    condition: Condition | None
    sampling_step: int
    has_both: bool  # planes and volumes

    def summed_up(self, well: _Well) -> _OfAWell:
        added = _OfAWell([], [], [[] for _ in well.series])
        tables: dict[Any, list[tuple[int, Columns]]] = defaultdict(list)
        for number, located in enumerate(well.series):
            for shared, columns in self._items(located):
                tables[tuple(shared.items())].append((number, columns))
                added.positives[number].append(self._count_positives([columns]))
        first = well.series[0]
        names = well.plate, well.well, well.well or first.results.name_of(first.number)
        for key in sorted(tables, key=lambda key: dict(key)["time"]):
            numbers, parts = zip(*tables[key], strict=True)
            shared = dict(key)
            medians = {}
            for column in dict.fromkeys(chain.from_iterable(parts)):
                values = np.concatenate([part[column] for part in parts if column in part])
                values = values[~np.isnan(values)]
                medians[column] = float(np.median(values)) if len(values) else np.nan
                sample = values[:: self.sampling_step].astype(np.float32)
                added.samples.append((shared["unit"], column, sample))
            objects = sum(len(next(iter(part.values()))) for part in parts)
            counts = len(set(numbers)), objects, self._count_positives(parts)
            added.groups.append(Group(*names, shared, *counts, medians))
        return added

    def _count_positives(self, tables: Sequence[Columns]) -> int | None:
        if self.condition is None:
            return None
        counts: list[Any] = list(map(self.condition.count_in, tables))
        return None if None in counts else sum(counts)

    def _items(self, located: Located) -> Iterator[tuple[dict[str, Any], Columns]]:
        """Yield, for each plane or volume, what its objects share, and their measurements."""
        header = located.series["header"]
        measurements = _measurements(header, self.has_both)
        table = located.results.numbers(located.number, list(measurements))
        shared: dict[str, Any] = {"unit": _unit_of(located)}
        if self.has_both:
            shared["dimensions"] = csv_files.dimensions_of(header)
        counts = located.counts()
        ends = np.cumsum([item["count"] for item in counts])
        for item, values in zip(counts, np.split(table, ends), strict=False):
            columns = dict(zip(measurements.values(), values.T, strict=True))
            yield _when_and_what(item) | shared, columns


def _measurements(header: Sequence[str], has_both: bool) -> dict[int, str]:
    """Give the name of each measurement by its place. The tables may have planes and volumes."""
    names = csv_files.beside_both_kinds(list(header)) if has_both else header
    places = range(header.index("unit") + 1, len(header))
    return {at: names[at] for at in places if _has_a_median(header[at])}


def _has_a_median(column: str) -> bool:
    """Tell whether a column is a measurement. A median of labels or positions says nothing."""
    return not (
        column.startswith(("label", "centroid-", "bbox-")) or column.endswith(TOUCHES_BORDER)
    )


def _when_and_what(item: dict[str, Any]) -> dict[str, Any]:
    """Give the time, channel and plane of a count. Counts that differ in these are never added."""
    return dict(takewhile(lambda pair: pair[0] != "count", item.items()))


def _unit_of(located: Located) -> str:
    """Give the unit of a series. The results of earlier releases have it only in their rows."""
    series = located.series
    if unit := series.get("unit") or series.get("facts", {}).get("unit"):
        return str(unit)
    for piece in located.results.pieces(located.number):
        first_row = next(csv.reader(piece.splitlines(keepends=True)))
        return str(first_row[series["header"].index("unit")])
    return ""


def _cell(number: float) -> float | str:
    """Round a number to the digits that `objects.csv` has. NaN gives an empty cell."""
    if np.isnan(number):
        return ""
    return int(number) if float(number).is_integer() else float(f"{number:.12g}")
