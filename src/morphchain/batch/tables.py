"""`objects.csv` and `images.csv`, from the findings of all inputs."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from morphchain.batch import drafts
from morphchain.batch.findings import Findings
from morphchain.files import spreadsheets

OBJECTS, IMAGES = "objects.csv", "images.csv"


def write_tables(folder: Path, found: Sequence[Findings]) -> None:
    write_text(folder / OBJECTS, _objects(found), spreadsheets.ENCODING)
    write_text(folder / IMAGES, _images(found), spreadsheets.ENCODING)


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


def _objects(found: Sequence[Findings]) -> Iterator[str]:
    united = _united(series["header"] for one in found for series in one.series)
    yield spreadsheets.line(united)
    for header, pieces in (block for one in found for block in one.rows()):
        if header == united:
            yield from pieces
            continue
        lines = (line for piece in pieces for line in io.StringIO(piece, newline=""))
        for row in csv.DictReader(lines, header):
            text = io.StringIO()
            csv.DictWriter(text, united).writerow(row)
            yield text.getvalue()


def _images(found: Sequence[Findings]) -> Iterator[str]:
    rows = [
        {"file": one.file, "series": number, "name": series["name"], **counts, "output": one.output}
        for one in found
        for number, series in enumerate(one.series)
        for counts in series["counts"]
    ]
    united = _united(map(list, rows))
    yield spreadsheets.line(united)
    yield from (spreadsheets.line(row.get(name, "") for name in united) for row in rows)
