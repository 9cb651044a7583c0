"""The tables and the report go before any output that they describe changes.

So they are never stale, even after a kill. The job writes them anew at its end.
"""

from pathlib import Path

from morphchain.batch.output_folder import drafts

OBJECTS, IMAGES, PAGE = "objects.csv", "images.csv", "report.html"
SPOTS, WELLS = "spots.csv", "wells.csv"

_MARKS = {
    OBJECTS: (b'\xef\xbb\xbf"file","series",', b'\xef\xbb\xbf"file";"series";'),
    WELLS: (b'\xef\xbb\xbf"plate","well","time",', b'\xef\xbb\xbf"plate";"well";"time";'),
    PAGE: (b"<title>Objects found by morphchain</title>",),
}
_MARKS[IMAGES] = _MARKS[SPOTS] = _MARKS[OBJECTS]


def ours_in(folder: Path) -> list[str]:
    """Not a file of the same name that the user has made, or has saved again from a spreadsheet."""
    return [name for name, marks in _MARKS.items() if _holds(folder / name, marks)]


def remove(folder: Path) -> None:
    for name in ours_in(folder):
        drafts.remove(folder / name)


def _holds(path: Path, marks: tuple[bytes, ...]) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(1024)
    except OSError:
        return False
    return any(mark in start for mark in marks)
