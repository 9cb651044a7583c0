"""The plate, well, site and times of each series that a folder's findings hold.

They are worked out whenever the tables are written. So they also hold for findings that an earlier
job or an earlier release has made, and for names that only make sense together.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from morphchain.batch.inputs import Entry
from morphchain.batch.settings import Settings
from morphchain.batch.tables.findings import Findings
from morphchain.files import wells
from morphchain.files.images import Place
from morphchain.files.plates import unknown_names
from morphchain.files.plates.addresses import Address, in_order, in_time
from morphchain.files.plates.layouts import AUTO, NONE, layout_of
from morphchain.files.plates.patterns import Pattern


class Located(NamedTuple):
    """One series of an input."""

    findings: Findings
    number: int
    place: Place
    times: tuple[int, ...] = ()  # where each of its time points comes among the plate's
    apart: Mapping[str, Any] = {}  # the channel or plane of a file that was not joined with others

    @property
    def series(self) -> dict[str, Any]:
        return self.findings.series[self.number]

    @property
    def cells(self) -> dict[str, Any]:
        """Gives its columns of the tables."""
        plate, well, site, _ = self.place
        return {"plate": plate, "well": well, "site": _as_number(site)}

    def counts(self) -> list[dict[str, Any]]:
        """Gives the `time`, any `channel` or `plane`, and the counts of each plane or volume."""
        rows = []
        for item in self.series["counts"]:
            time = item["time"]
            row = {"time": time}
            if self.times:
                row = {"time": self.times[time], "time_name": _as_number(self.place.times[time])}
            rows.append(row | dict(self.apart) | {k: v for k, v in item.items() if k != "time"})
        return rows


class Plates(NamedTuple):
    series: list[Located]
    remark: str = ""  # on what is unclear in the names
    adds_up: bool = True  # unless some files seem to show one field

    @property
    def columns(self) -> list[str]:
        """Names those that say where an image is."""
        if not any(located.place.well for located in self.series):
            return []
        return ["plate", "well", *["site"] * any(located.place.site for located in self.series)]

    def wells(self) -> dict[tuple[str, str], list[Located]]:
        """Gives the series of each well of each plate, in reading order."""
        found = defaultdict(list)
        for located in self.series if self.adds_up else ():
            if located.place.well:
                found[located.place.plate, located.place.well].append(located)

        def order(key: tuple[str, str]) -> Any:
            return key[0], wells.position_of(key[1]) or (-1, -1), in_order(key[1])

        return {key: found[key] for key in sorted(found, key=order)}


def located(found: Sequence[Findings], entries: Mapping[Path, Entry], settings: Settings) -> Plates:
    """`entries` are this job's, by the paths of their findings."""
    places = {}
    names = {}
    keys = {}
    for findings in found:
        entry = entries.get(findings.path)
        for number, place in enumerate(_stored_places(findings, entry)):
            places[findings.path, number] = place
            if not place.well:
                file, name = _name_of(findings, number, entry)
                keys[findings.path, number] = file
                names[file] = name
    layout = layout_of(names, _way_to_read(settings))
    addresses = {
        key: layout.addresses[file] for key, file in keys.items() if file in layout.addresses
    }
    apart = _apart(addresses)
    series = []
    for findings in found:
        for number in range(len(findings.series)):
            key = findings.path, number
            place = places[key]
            if address := addresses.get(key):
                place = address.place._replace(times=place.times or (address.time,))
            series.append(Located(findings, number, place, apart=apart.get(key, {})))
    return Plates(_with_times(series), layout.remark, not layout.repeated)


def _way_to_read(settings: Settings) -> str:
    """A pattern that joins files has said all that it can, in the findings of its stacks."""
    if settings.pattern and Pattern(settings.pattern).axes:
        return NONE
    return settings.stack or AUTO


def _stored_places(findings: Findings, entry: Entry | None) -> list[Place]:
    """Gives what a field's files or a plate's store said when the findings were made."""
    places = []
    folder = str(PurePosixPath(findings.file).parent)
    for series in findings.series:
        if "place" in series:
            *names, times = series["place"]
            places.append(Place(*names)._replace(times=tuple(times)))
        elif fields := series.get("well"):  # as earlier releases kept the fields of a pattern
            plate = fields.get("plate", unknown_names.plate_folder(folder, fields["well"]))
            places.append(Place(plate, fields["well"], fields.get("site", "")))
        else:
            places.append(Place())
    if entry and entry.source.is_dir() and not any(place.well for place in places):
        with suppress(OSError, ValueError):  # earlier releases kept nothing of a store's wells
            places = [image.place for image in entry.contents().images]
    if PurePosixPath(findings.file).suffix == ".zarr" or (entry and entry.source.is_dir()):
        places = [place._replace(plate=findings.file) if place.well else place for place in places]
    return places


def _name_of(findings: Findings, number: int, entry: Entry | None) -> tuple[Path, str]:
    """Gives a series a path, and that within its input folder. A file is its series' folder."""
    file = entry.source.absolute() if entry and not entry.stack else Path("/", findings.file)
    if len(findings.series) == 1:
        return file, findings.file
    title = str(findings.series[number]["name"] or number).replace("/", "-").replace("\\", "-")
    # The number tells series of one name apart, and the suffix keeps a dot in it from being one.
    last = f"{title} #{number}.series"
    return file / last, f"{findings.file}/{last}"


def _apart(addresses: Mapping[Any, Address]) -> dict[Any, dict[str, Any]]:
    """Gives the channel and the plane of each file, where its plate has others to mix them with."""
    channels = defaultdict(set)
    planes = defaultdict(set)
    for address in addresses.values():
        channels[address.place.plate].add(address.spelling)
        planes[address.field, address.time, address.channel].add(address.plane)
    apart: dict[Any, dict[str, Any]] = defaultdict(dict)
    for key, address in addresses.items():
        if len(channels[address.place.plate]) > 1:
            apart[key]["channel"] = address.spelling
        if len(stack := planes[address.field, address.time, address.channel]) > 1:
            apart[key]["plane"] = sorted(stack, key=in_order).index(address.plane)
    return apart


def _with_times(series: list[Located]) -> list[Located]:
    """Numbers the time points of each plate as a whole, since a field may lack some."""
    timed = [
        located
        for located in series
        if located.place.well
        and any(located.place.times)
        and len(located.place.times) == len({item["time"] for item in located.series["counts"]})
    ]
    times: dict[str, set[Any]] = defaultdict(set)
    for each in timed:
        times[each.place.plate].update(map(in_time, each.place.times))
    ranks = {plate: {t: n for n, t in enumerate(sorted(seen))} for plate, seen in times.items()}
    numbers = {
        id(each): tuple(ranks[each.place.plate][in_time(time)] for time in each.place.times)
        for each in timed
        if len(ranks[each.place.plate]) > 1
    }
    return [each._replace(times=numbers.get(id(each), ())) for each in series]


def _as_number(text: str) -> int | str:
    """A spreadsheet would otherwise show an apostrophe before it."""
    return int(text) if text.isdecimal() else text
