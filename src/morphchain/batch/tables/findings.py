"""What was found in each input, kept beside the outputs so that a rerun can rebuild the tables.

An input's findings are one hidden file: a line of JSON, a line of pictures, its rows of
`objects.csv`, and any of `spots.csv`. It is complete before its output has a name, and names the
record that this output carries.
"""

import hashlib
import json
import os
from collections.abc import Callable, Generator, Iterable, Iterator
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
from morphchain.files.images import Image

FOLDER = ".morphchain-objects"

Describer = Callable[[list[Measured]], tuple[list[str], dict[str, Any]]]

_BYTES_AT_ONCE = 1 << 24
_DESCRIBED = "centroid", "equivalent_diameter", "intensity_mean", "intensity_max"


class Series(NamedTuple):
    about: dict[str, Any]  # as in `Findings.series`
    pictures: list[str]  # as JPEGs in base64


class Draft(ExitStack):
    """An input's findings as they are made. A slide's rows would not fit in memory."""

    def __init__(self, folder: Path, target: Path, file: str, shared: dict[str, Any]) -> None:
        """What is `shared` is said of each series."""
        super().__init__()
        self._folder, self._target, self._file, self._shared = folder, target, file, shared
        self._series: list[Series] = []
        spool = partial(SpooledTemporaryFile, _BYTES_AT_ONCE, dir=str(folder_in(folder)))
        self._rows, self._spots = (self.enter_context(spool()) for _ in range(2))

    def add(
        self,
        image: Image,
        items: Iterable[Measured],
        levels: Iterator[dict[str, Any]],
        describe: Describer | None,
    ) -> None:
        """A series, with each item's thresholds. `describe` gives its pictures and facts."""
        table: dict[str, Any] = {"header": [], "bytes": 0, "counts": []}
        kept = []
        for place, parts in groupby(items, lambda item: item.place):
            table["counts"].append(counts := {**place, "count": 0, **next(levels, {})})
            for item in parts:
                own = table.setdefault("spots", {"bytes": 0}) if item.spots else table
                lines = item.lines(self._file, len(self._series)).encode(errors="replace")
                own.update(
                    header=["file", "series", *item.header()], bytes=own["bytes"] + len(lines)
                )
                with drafts.writing(self._target):
                    folder_in(self._folder).mkdir(parents=True, exist_ok=True)
                    (self._spots if item.spots else self._rows).write(lines)
                table["unit"], key = item.unit, f"{item.spots}_count".removeprefix("_")
                counts[key] = int(counts.get(key, 0)) + len(item.columns["label"])
                if describe and not item.spots:
                    names = (name for name in item.columns if name.startswith(_DESCRIBED))
                    kept.append(
                        item._replace(columns={n: item.columns[n].astype("f4") for n in names})
                    )
        pictures, facts = describe(kept) if describe else ([], {})
        about = {"name": image.name, "is_drawn": bool(pictures), "facts": facts}
        about |= table | self._shared | ({"place": image.place} if any(image.place) else {})
        self._series.append(Series(about, pictures))

    def save(self, record: stored_records.Record) -> None:
        output, path = self._target.relative_to(self._folder), path_for(self._folder, self._target)
        described, pictures = zip(*self._series, strict=True)
        about: list[Any] = [self._file, output.as_posix(), stored_records.digest(record), described]
        about.append({key: record[key] for key in ("pipeline", "source")})
        drawn = f"{json.dumps(pictures)}\n".encode()
        with drafts.writing(self._target), drafts.draft_of(path) as draft:
            about.append(_checksum(about, chain([drawn], self._tables())))
            with draft.open("wb") as file:
                file.writelines([f"{json.dumps(about)}\n".encode(), drawn])
                file.writelines(self._tables())
            drafts.publish(draft, path, overwrite=True)

    def _tables(self) -> Iterator[bytes]:
        for rows in self._rows, self._spots:
            rows.seek(0)
            yield from _chunks(rows)


class Findings(NamedTuple):
    path: Path
    file: str  # the input, within its folder
    output: str  # likewise
    digest: str
    # Each one's `name`, `header`, `bytes`, `counts` and `is_drawn`. It may have `facts`, a `unit`,
    # further `properties`, its `place`, its stack's `first` file, and its `spots`' header
    # and bytes.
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

    def name_of(self, number: int) -> str:
        """Of one series."""
        own = self.series[number]["name"] or number
        return f"{self.file}, {own}" if len(self.series) > 1 else self.file

    def tables(self, of_spots: bool = False) -> list[dict[str, Any]]:
        return [one["spots"] for one in self.series if "spots" in one] if of_spots else self.series

    def rows(
        self, of_spots: bool = False
    ) -> Generator[tuple[list[str], Iterator[str]], None, None]:
        """Each series' header, and its lines in pieces, which are to be read before the next."""
        with self.path.open("rb") as file:
            file.readline(), file.readline()
            start = file.tell() + of_spots * sum(one["bytes"] for one in self.series)
            for table in self.tables(of_spots):
                file.seek(start)
                yield table["header"], _pieces(file, table["bytes"])
                start += table["bytes"]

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
