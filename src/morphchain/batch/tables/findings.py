"""What was found in each input, kept beside the outputs so that a rerun can rebuild the tables.

An input's findings are one hidden file: a line of JSON, a line of pictures, and its rows of
`objects.csv`. It is complete before its output has a name, and names the record that this output
carries.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any, BinaryIO, NamedTuple

from morphchain.batch.images.measuring import Measured
from morphchain.batch.output_folder import drafts
from morphchain.files import stored_records
from morphchain.files.disk.long_paths import unlimited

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
        rows = SpooledTemporaryFile(_BYTES_AT_ONCE, dir=str(folder_in(folder)))  # noqa: SIM115
        self._rows = self.enter_context(rows)

    def add(
        self,
        name: str,
        items: Iterable[Measured],
        levels: Iterator[dict[str, Any]],
        describe: Describer | None,
    ) -> None:
        """A series, with each item's thresholds. `describe` gives its pictures and facts."""
        start, counts, header, kept = self._rows.tell(), [], [], []
        for place, parts in groupby(items, lambda item: item.place):
            counts.append({**place, "count": 0, **next(levels, {})})
            for item in parts:
                counts[-1]["count"] = int(counts[-1]["count"]) + len(item.columns["label"])
                header = ["file", "series", *item.header()]
                with drafts.writing(self._target):
                    folder_in(self._folder).mkdir(parents=True, exist_ok=True)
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
        about: list[Any] = [self._file, output.as_posix(), stored_records.digest(record), described]
        about.append({key: record[key] for key in ("pipeline", "source")})
        drawn = f"{json.dumps(pictures)}\n".encode()
        with drafts.writing(self._target), drafts.draft_of(path) as draft:
            self._rows.seek(0)
            about.append(_checksum(about, chain([drawn], _chunks(self._rows))))
            self._rows.seek(0)
            with draft.open("wb") as file:
                file.writelines([f"{json.dumps(about)}\n".encode(), drawn])
                file.writelines(_chunks(self._rows))
            drafts.publish(draft, path, overwrite=True)


class Findings(NamedTuple):
    path: Path
    file: str  # the input, within its folder
    output: str  # likewise
    digest: str
    # Each one's `name`, `header`, `bytes`, `counts` and `is_drawn`, and it may have `facts`.
    series: list[dict[str, Any]]
    # Older files have neither.
    origin: dict[str, Any] | None = None  # the record's `pipeline` and `source`
    checksum: str | None = None

    def is_sound(self) -> bool:
        with suppress(OSError, ValueError, TypeError, KeyError), self.path.open("rb") as file:
            file.readline()
            if self.checksum is not None:
                return self.checksum == _checksum(list(self[1:-1]), _chunks(file))
            rows = sum(piece.count("\r\n") for _, pieces in self.rows() for piece in pieces)
            return (
                len(json.loads(file.readline())) == len(self.series)
                and self.path.stat().st_size - file.tell() == sum(s["bytes"] for s in self.series)
                and rows >= sum(item["count"] for one in self.series for item in one["counts"])
            )
        return False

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


def _chunks(file: Any) -> Iterator[bytes]:
    return iter(partial(file.read, _BYTES_AT_ONCE), b"")


def _checksum(about: list[Any], rest: Iterable[bytes]) -> str:
    digest = hashlib.sha256(json.dumps(about).encode())
    for chunk in rest:
        digest.update(chunk)
    return digest.hexdigest()


def _pieces(file: BinaryIO, size: int) -> Iterator[str]:
    while size > 0 and (piece := file.read(min(size, _BYTES_AT_ONCE))):
        # On to the end of a row. A name in quotes may hold line breaks.
        while len(piece) < size and (not piece.endswith(b"\n") or piece.count(b'"') % 2):
            if not (more := file.readline()):
                break
            piece += more
        size -= len(piece)
        yield piece.decode()


def folder_in(output: Path) -> Path:
    return unlimited(output) / FOLDER


def path_for(folder: Path, target: Path) -> Path:
    name = os.fsencode(target.relative_to(folder).as_posix())
    return folder_in(folder) / f"{hashlib.sha256(name).hexdigest()[:24]}.txt"


def load(path: Path) -> Findings | None:
    with suppress(OSError, ValueError, TypeError), path.open("rb") as file:
        found = Findings(path, *json.loads(file.readline()))
        return found if all(isinstance(text, str) for text in found[1:4]) else None
    return None
