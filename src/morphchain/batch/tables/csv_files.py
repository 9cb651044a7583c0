"""Writes the tables from the stored results of all inputs."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from morphchain.batch.output_folder import drafts
from morphchain.batch.tables.places import Located, Plates
from morphchain.files import spreadsheets

_DIMENSIONS = "dimensions"
_OF_A_VOLUME = "centroid-2"  # a column that planes lack
# Beside volumes, a plane's Y and X move up to where a volume has them.
_AS_IN_A_VOLUME = {"centroid-0": "centroid-1", "centroid-1": "centroid-2"}
_AS_IN_A_VOLUME |= {"bbox-0": "bbox-1", "bbox-1": "bbox-2", "bbox-2": "bbox-4", "bbox-3": "bbox-5"}
# This matches the columns that in a volume hold a volume.
_AREA = re.compile(r"^(\w+_|)(?<!diameter_)(?<!surface_)area$")
# These match a row and a cell of CSV text, in which quotes may hold commas and line breaks.
_ROW = re.compile(r'(?:"[^"]*"|[^"\n]+)+\n')
_CELL = re.compile(r'((?:"[^"]*")+|[^,\r]*)[,\r]')


def write_objects(target: Path, plates: Plates, csv: str, of_spots: bool = False) -> None:
    """Write the table with a row for each object, or for each spot."""
    _write_table(target, _objects(plates, of_spots), csv)


def write_rows(target: Path, rows: Iterable[dict[str, Any]], csv: str) -> None:
    """Write a table with all columns that any row has, and empty cells where a row lacks one."""
    listed = list(rows)
    united = _united(map(list, listed))
    cells = ([row.get(name, "") for name in united] for row in listed)
    _write_table(target, map(spreadsheets.line, [united, *cells]), csv)


def _write_table(target: Path, pieces: Iterable[str], csv: str) -> None:
    """Write CSV text that has commas, in the dialect that `csv` names."""
    plain = map(spreadsheets.with_plain_decimals, pieces)
    text = map(spreadsheets.with_semicolons, plain) if csv == "semicolon" else plain
    write_text(target, text, spreadsheets.ENCODING)


def write_text(target: Path, pieces: Iterable[str], encoding: str) -> None:
    """Write a text file through a draft, so that it is never seen half written."""
    drafts.sweep([target], (".draft",))
    with drafts.writing(target), drafts.draft_of(target) as draft:
        with draft.open("w", encoding=encoding, errors="replace", newline="") as file:
            file.writelines(pieces)
        drafts.publish(draft, target, overwrite=True)


def _united(headers: Iterable[Sequence[str]]) -> list[str]:
    """Merge the headers of images that differ in their channels or axes.

    A new column is put after the one that it follows in its own header.
    """
    united: list[str] = []
    for header in dict.fromkeys(map(tuple, headers)):
        place = 0
        for name in header:
            if name not in united:
                united.insert(place, name)
            place = united.index(name) + 1
    return united


def dimensions_of(header: Sequence[str]) -> int:
    """Tell from a header whether its rows are of planes (2) or of volumes (3)."""
    return 3 if _OF_A_VOLUME in header else 2


def beside_both_kinds(header: list[str]) -> list[str]:
    """Rename columns so that each means the same in a table of both planes and volumes."""
    if _OF_A_VOLUME in header:
        return [_AREA.sub(r"\1volume", name) for name in header]
    names = [_AS_IN_A_VOLUME.get(name, name) for name in header]
    return [re.sub(r"surface_area$", "outline_length", name) for name in names]


def _objects(plates: Plates, of_spots: bool) -> Iterator[str]:
    """Yield the header, and then the stored rows of each series, fitted to that header."""
    blocks = list(_blocks(plates, of_spots))
    headers = [header for _, header in blocks]
    dimensions = set(map(dimensions_of, headers))
    renamed = beside_both_kinds if len(dimensions) > 1 else list
    volumes_first = sorted(headers, key=dimensions_of, reverse=True)
    united = _united(map(renamed, volumes_first))
    if 3 in dimensions:
        united.append(_DIMENSIONS)
    # The plate, the well and the site come after the file and the series.
    yield spreadsheets.line([*united[:2], *plates.columns, *united[2:]])
    inputs = {located.results.path: located.results for located, _ in blocks}
    stored = (pieces for results in inputs.values() for _, pieces in results.rows(of_spots))
    for (located, header), pieces in zip(blocks, stored, strict=True):
        for piece in pieces:
            if header != united:
                piece = _rearranged(piece, renamed(header), united, dimensions_of(header))
            yield _with_place(piece, located, plates.columns)


def _blocks(plates: Plates, of_spots: bool) -> Iterator[tuple[Located, list[str]]]:
    """Yield each series that has rows of objects or of spots, with their header."""
    for located in plates.series:
        table = located.series.get("spots") if of_spots else located.series
        if table:
            yield located, table["header"]


def _rearranged(piece: str, names: list[str], united: list[str], dimensions: int) -> str:
    """Move the cells of some rows from the columns `names` to the columns `united`."""
    shared = {_DIMENSIONS: str(dimensions)}
    lines = []
    for row in _ROW.findall(piece):
        by_name = dict(zip(names, _CELL.findall(row), strict=True))
        cells = [by_name.get(name) or shared.get(name, "") for name in united]
        lines.append(",".join(cells) + "\r\n")
    return "".join(lines)


def _with_place(piece: str, located: Located, columns: list[str]) -> str:
    """Insert these columns after each row's file and series, and give the row its plate's time."""
    if not columns:
        return piece
    match = re.match(r'(?:"[^"]*")+,\d+,', piece)
    assert match
    # All rows begin with the same file and series, so the text can be split there without parsing.
    start = match[0]
    rows = piece.removeprefix(start).split(f"\n{start}")
    if located.times != tuple(range(len(located.times))):
        parts = (row.partition(",") for row in rows)
        rows = [f"{located.times[int(time)]},{rest}" for time, _, rest in parts]
    place = "".join(f"{spreadsheets.cell(located.cells[name])}," for name in columns)
    return start + place + f"\n{start}{place}".join(rows)
