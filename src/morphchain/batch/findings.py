"""What was found in each input, kept beside the outputs so that a rerun can rebuild the tables.

An input's findings are one hidden file: a line of JSON, and then its rows of `objects.csv`. It is
complete before its output has a name, and names the record that this output carries.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from morphchain.batch import drafts
from morphchain.batch.measuring import Measured
from morphchain.files import formats, stored_records

FOLDER = ".morphchain-objects"


class Series(NamedTuple):
    name: str
    items: Iterable[Measured]
    picture: str | None


class Findings(NamedTuple):
    path: Path
    file: str  # the input, within its folder
    output: str  # likewise
    digest: str
    series: list[dict[str, Any]]  # each one's `name`, `header`, `bytes`, `counts` and `is_drawn`

    def rows(self) -> Iterator[tuple[list[str], str]]:
        """Each series' header and lines."""
        with self.path.open("rb") as file:
            file.readline(), file.readline()
            for series in self.series:
                yield series["header"], file.read(series["bytes"]).decode()

    def pictures(self) -> list[str | None]:
        with self.path.open("rb") as file:
            file.readline()
            return list(json.loads(file.readline()))

    def fits(self, record: Any) -> bool:
        stored = stored_records.parsed(record) or {}
        with suppress(KeyError):
            return bool(self.digest == (stored.get("digest") or stored_records.digest(stored)))
        return False


def path_for(folder: Path, target: Path) -> Path:
    name = os.fsencode(target.relative_to(folder).as_posix())
    return folder / FOLDER / f"{hashlib.sha256(name).hexdigest()[:24]}.txt"


def save(
    folder: Path, target: Path, file: str, record: stored_records.Record, found: Iterable[Series]
) -> None:
    described, pictures, blocks = [], [], []
    for number, (name, items, picture) in enumerate(found):
        counts, rows, header = [], [], []
        for item in items:
            counts.append(item.place | {"count": len(item.columns["label"])})
            rows.append(item.lines(file, number).encode(errors="replace"))
            header = ["file", "series", *item.header()]
        blocks.append(b"".join(rows))
        pictures.append(picture)
        facts = {"header": header, "bytes": len(blocks[-1]), "counts": counts}
        described.append({"name": name, "is_drawn": picture is not None, **facts})
    about = [file, target.relative_to(folder).as_posix(), stored_records.digest(record), described]
    path = path_for(folder, target)
    with drafts.writing(target), drafts.draft_of(path) as draft:
        draft.write_bytes(
            b"\n".join([*(json.dumps(one).encode() for one in (about, pictures)), b"".join(blocks)])
        )
        drafts.publish(draft, path, overwrite=True)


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
