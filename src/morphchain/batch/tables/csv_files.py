"""The tables, from the findings of all inputs."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from morphchain.batch.output_folder import drafts
from morphchain.batch.tables.places import Located, Plates
from morphchain.files import spreadsheets

_DIMENSIONS = "dimensions"
_OF_A_VOLUME = "centroid-2"
# Beside volumes, a plane's Y and X move up to where a volume has them.
_AS_IN_A_VOLUME = {"centroid-0": "centroid-1", "centroid-1": "centroid-2"}
_AS_IN_A_VOLUME |= {"bbox-0": "bbox-1", "bbox-1": "bbox-2", "bbox-2": "bbox-4", "bbox-3": "bbox-5"}
_ROW = re.compile(r'(?:"[^"]*"|[^"\n]+)+\n')
_CELL = re.compile(r'((?:"[^"]*")+|[^,\r]*)[,\r]')


def write_objects(target: Path, plates: Plates, csv: str, of_spots: bool = False) -> None:
    _write_table(target, _objects(plates, of_spots), csv)


def write_rows(target: Path, rows: Iterable[dict[str, Any]], csv: str) -> None:
    listed = list(rows)
    united = _united(map(list, listed))
    cells = ([row.get(name, "") for name in united] for row in listed)
    _write_table(target, map(spreadsheets.line, [united, *cells]), csv)


def write_images(target: Path, plates: Plates, csv: str) -> None:
    write_rows(target, _images(plates), csv)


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


def dimensions_of(header: Sequence[str]) -> int:
    return 3 if _OF_A_VOLUME in header else 2


def beside_both_kinds(header: list[str]) -> list[str]:
    """Renames columns so that each means the same for planes and for volumes."""
    if _OF_A_VOLUME in header:
        return [re.sub(r"^(\w+_|)(?<!diameter_)area$", r"\1volume", name) for name in header]
    return [_AS_IN_A_VOLUME.get(name, name) for name in header]


def _objects(plates: Plates, of_spots: bool) -> Iterator[str]:
    blocks = list(_blocks(plates, of_spots))
    headers = [header for _, header in blocks]
    kinds = set(map(dimensions_of, headers))
    named = beside_both_kinds if len(kinds) > 1 else list
    united = _united(map(named, sorted(headers, key=dimensions_of, reverse=True)))
    united += [_DIMENSIONS] * (3 in kinds)
    yield spreadsheets.line([*united[:2], *plates.columns, *united[2:]])
    found = {located.findings.path: located.findings for located, _ in blocks}
    stored = (pieces for findings in found.values() for _, pieces in findings.rows(of_spots))
    for (located, header), pieces in zip(blocks, stored, strict=True):
        for piece in pieces:
            if header != united:
                piece = _rearranged(piece, named(header), united, dimensions_of(header))
            yield _with_place(piece, located, plates.columns)


def _blocks(plates: Plates, of_spots: bool) -> Iterator[tuple[Located, list[str]]]:
    """Gives each series that has such rows, with their header."""
    for located in plates.series:
        if table := located.series.get("spots") if of_spots else located.series:
            yield located, table["header"]


def _rearranged(piece: str, names: list[str], united: list[str], dimensions: int) -> str:
    shared = {_DIMENSIONS: str(dimensions)}
    rows = (dict(zip(names, _CELL.findall(row), strict=True)) for row in _ROW.findall(piece))
    cells = ([row.get(name) or shared.get(name, "") for name in united] for row in rows)
    return "".join(",".join(row) + "\r\n" for row in cells)


def _with_place(piece: str, located: Located, columns: list[str]) -> str:
    """Inserts these columns after each row's file and series, and gives it its plate's time."""
    if not columns:
        return piece
    start = re.match(r'(?:"[^"]*")+,\d+,', piece)
    assert start
    place = "".join(f"{spreadsheets.cell(located.cells[name])}," for name in columns)
    rows = f"\n{piece}".split(f"\n{start[0]}")[1:]
    if located.times != tuple(range(len(located.times))):
        parts = (row.partition(",") for row in rows)
        rows = [f"{located.times[int(time)]},{rest}" for time, _, rest in parts]
    return start[0] + place + f"\n{start[0]}{place}".join(rows)


def _images(plates: Plates) -> list[dict[str, Any]]:
    return [
        {
            "file": located.findings.file,
            "series": located.number,
            **{name: located.cells[name] for name in plates.columns},
            "name": located.series["name"],
            **counts,
            "output": located.findings.output,
        }
        for located in plates.series
        for counts in located.counts()
    ]
