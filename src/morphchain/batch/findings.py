"""What was found in each input, kept beside the outputs so that a rerun can rebuild the tables.

An input's findings are one hidden file: a line of JSON, and then its rows of `objects.csv`. It is
complete before its output has a name, and names the record that this output carries.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import groupby
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any, BinaryIO, NamedTuple

from morphchain.batch import drafts
from morphchain.batch.measuring import Measured
from morphchain.files import formats, stored_records

FOLDER = ".morphchain-objects"

Describer = Callable[[list[Measured]], tuple[list[str], dict[str, Any]]]

_BYTES_AT_ONCE = 1 << 24
_DESCRIBED = "centroid", "equivalent_diameter", "intensity_mean", "intensity_max"


class Series(NamedTuple):
    about: dict[str, Any]  # as in `Findings.series`
    pictures: list[str]  # as JPEGs in base64


class Draft(ExitStack):
    """An input's findings as they are made. A slide's rows would not fit in memory."""

    def __init__(self, folder: Path, target: Path, file: str) -> None:
        super().__init__()
        self._folder, self._target, self._file = folder, target, file
        self._series: list[Series] = []
        rows = SpooledTemporaryFile(_BYTES_AT_ONCE, dir=str(folder / FOLDER))  # noqa: SIM115
        self._rows = self.enter_context(rows)

    def add(self, name: str, items: Iterable[Measured], describe: Describer | None) -> None:
        """A series. For the report, `describe` gives its pictures and facts."""
        start, counts, header, kept = self._rows.tell(), [], [], []
        for place, parts in groupby(items, lambda item: item.place):
            counts.append({**place, "count": 0})
            for item in parts:
                counts[-1]["count"] = int(counts[-1]["count"]) + len(item.columns["label"])
                header = ["file", "series", *item.header()]
                with drafts.writing(self._target):
                    (self._folder / FOLDER).mkdir(parents=True, exist_ok=True)
                    self._rows.write(
                        item.lines(self._file, len(self._series)).encode(errors="replace")
                    )
                if describe:
                    names = (name for name in item.columns if name.startswith(_DESCRIBED))
                    kept.append(
                        item._replace(columns={n: item.columns[n].astype("f4") for n in names})
                    )
        pictures, facts = describe(kept) if describe else ([], {})
        table = {"header": header, "bytes": self._rows.tell() - start, "counts": counts}
        about = {"name": name, "is_drawn": bool(pictures), "facts": facts, **table}
        self._series.append(Series(about, pictures))

    def save(self, record: stored_records.Record) -> None:
        output, path = self._target.relative_to(self._folder), path_for(self._folder, self._target)
        described, pictures = zip(*self._series, strict=True)
        about = [self._file, output.as_posix(), stored_records.digest(record), described]
        with drafts.writing(self._target), drafts.draft_of(path) as draft:
            with draft.open("wb") as file:
                file.writelines(f"{json.dumps(one)}\n".encode() for one in (about, pictures))
                self._rows.seek(0)
                shutil.copyfileobj(self._rows, file)
            drafts.publish(draft, path, overwrite=True)


class Findings(NamedTuple):
    path: Path
    file: str  # the input, within its folder
    output: str  # likewise
    digest: str
    # Each one's `name`, `header`, `bytes`, `counts` and `is_drawn`, and it may have `facts`.
    series: list[dict[str, Any]]

    def rows(self) -> Iterator[tuple[list[str], Iterator[str]]]:
        """Each series' header, and its lines in pieces, which are to be read before the next."""
        with self.path.open("rb") as file:
            file.readline(), file.readline()
            for series in self.series:
                yield series["header"], _pieces(file, series["bytes"])

    def pictures(self) -> list[list[str]]:
        """Each series'. A single one may be stored by itself."""
        with self.path.open("rb") as file:
            file.readline()
            stored = json.loads(file.readline())
        return [[own] if isinstance(own, str) else own or [] for own in stored]

    def fits(self, record: Any) -> bool:
        stored = stored_records.parsed(record) or {}
        with suppress(KeyError):
            return bool(self.digest == (stored.get("digest") or stored_records.digest(stored)))
        return False


def _pieces(file: BinaryIO, size: int) -> Iterator[str]:
    while size > 0 and (piece := file.read(min(size, _BYTES_AT_ONCE))):
        piece += b"" if len(piece) == size else file.readline()
        size -= len(piece)
        yield piece.decode()


def path_for(folder: Path, target: Path) -> Path:
    name = os.fsencode(target.relative_to(folder).as_posix())
    return folder / FOLDER / f"{hashlib.sha256(name).hexdigest()[:24]}.txt"


def load(path: Path) -> Findings | None:
    with suppress(OSError, ValueError, TypeError), path.open("rb") as file:
        return Findings(path, *json.loads(file.readline()))
    return None


def all_in(folder: Path, complete: Iterable[Path]) -> list[Findings]:
    """Of these outputs, and of other inputs that earlier jobs have measured into the folder."""
    own, by_file = {path_for(folder, target) for target in complete}, {}
    for path in sorted((folder / FOLDER).glob("*.txt"), key=lambda path: (path in own, path)):
        if (found := load(path)) and (
            path in own or found.fits(formats.record_in(folder / found.output))
        ):
            by_file[found.file] = found
    return [by_file[file] for file in sorted(by_file)]
