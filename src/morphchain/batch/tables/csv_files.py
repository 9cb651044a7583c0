"""The tables, from the findings of all inputs."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from morphchain.batch.output_folder import drafts
from morphchain.batch.tables.findings import Findings
from morphchain.files import spreadsheets

_DIMENSIONS = "dimensions"
_OF_A_VOLUME = "centroid-2"
# Beside volumes, a plane's Y and X move up to where a volume has them.
_AS_IN_A_VOLUME = {"centroid-0": "centroid-1", "centroid-1": "centroid-2"}
_AS_IN_A_VOLUME |= {"bbox-0": "bbox-1", "bbox-1": "bbox-2", "bbox-2": "bbox-4", "bbox-3": "bbox-5"}
_ROW = re.compile(r'(?:"[^"]*"|[^"\n]+)+\n')
_CELL = re.compile(r'((?:"[^"]*")+|[^,\r]*)[,\r]')


def write_objects(
    target: Path, found: Sequence[Findings], csv: str, of_spots: bool = False
) -> None:
    _write_table(target, _objects(found, of_spots), csv)


def write_rows(target: Path, rows: Iterable[dict[str, Any]], csv: str) -> None:
    listed = list(rows)
    united = _united(map(list, listed))
    cells = ([row.get(name, "") for name in united] for row in listed)
    _write_table(target, map(spreadsheets.line, [united, *cells]), csv)


def write_images(target: Path, found: Sequence[Findings], csv: str) -> None:
    write_rows(target, _images(found), csv)


def _write_table(target: Path, pieces: Iterable[str], csv: str) -> None:
    plain = map(spreadsheets.with_plain_decimals, pieces)
    text = map(spreadsheets.with_semicolons, plain) if csv == "semicolon" else plain
    write_text(target, text, spreadsheets.ENCODING)


def write_text(target: Path, pieces: Iterable[str], encoding: str) -> None:
    drafts.sweep([target], (".draft",))
    with drafts.writing(target), drafts.draft_of(target) as draft:
        with draft.open("w", encoding=encoding, errors="replace", newline="") as file:
            file.writelines(pieces)
        drafts.publish(draft, target, overwrite=True)


def _united(headers: Iterable[Sequence[str]]) -> list[str]:
    """Images may differ in their channels and axes. A new column follows the one before it."""
    united: list[str] = []
    for header in dict.fromkeys(map(tuple, headers)):
        place = 0
        for name in header:
            if name not in united:
                united.insert(place, name)
            place = united.index(name) + 1
    return united


def _beside_both_kinds(header: list[str]) -> list[str]:
    """So that a column means the same for planes and for volumes."""
    if _OF_A_VOLUME in header:
        return [re.sub(r"^(\w+_|)(?<!diameter_)area$", r"\1volume", name) for name in header]
    return [_AS_IN_A_VOLUME.get(name, name) for name in header]


def _objects(found: Sequence[Findings], of_spots: bool) -> Iterator[str]:
    headers = [table["header"] for one in found for table in one.tables(of_spots)]
    kinds = {_OF_A_VOLUME in header for header in headers}
    named = _beside_both_kinds if len(kinds) > 1 else list
    united = _united(map(named, sorted(headers, key=lambda header: _OF_A_VOLUME not in header)))
    united += [_DIMENSIONS] * (True in kinds)
    yield spreadsheets.line(united)
    for header, pieces in (block for one in found for block in one.rows(of_spots)):
        if header == united:
            yield from pieces
            continue
        names, shared = named(header), {_DIMENSIONS: str(2 + (_OF_A_VOLUME in header))}
        for piece in pieces:
            rows = (
                dict(zip(names, _CELL.findall(row), strict=True)) for row in _ROW.findall(piece)
            )
            cells = ([row.get(name) or shared.get(name, "") for name in united] for row in rows)
            yield "".join(",".join(own) + "\r\n" for own in cells)


def _images(found: Sequence[Findings]) -> list[dict[str, Any]]:
    return [
        {"file": one.file, "series": number, "name": series["name"], **counts, "output": one.output}
        for one in found
        for number, series in enumerate(one.series)
        for counts in series["counts"]
    ]
