"""The end of a job: which findings are true of the folder, and the tables and report from them."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from morphchain.batch.inputs import Entry
from morphchain.batch.outcomes import Outcome, cause
from morphchain.batch.output_folder import drafts, records, stale
from morphchain.batch.output_folder.stale import IMAGES, OBJECTS, PAGE, SPOTS, WELLS
from morphchain.batch.report.page import remove_pictures, write_page
from morphchain.batch.settings import Settings
from morphchain.batch.tables import csv_files, findings, places, wells
from morphchain.batch.tables.findings import Findings
from morphchain.batch.tables.places import Plates
from morphchain.files import formats, stored_records

Ended = Sequence[tuple[Entry, Outcome]]

_LEFT_OUT = "Earlier results are left out of the tables, since {why} ({files})."


class Summary(NamedTuple):
    objects: int | None = None
    remarks: tuple[str, ...] = ()
    failed: tuple[Outcome, ...] = ()  # tables that could not be written


def check_free(folder: Path, names: Sequence[str]) -> None:
    if not findings.folder_in(folder).is_dir():
        for path in filter(os.path.lexists, map(folder.joinpath, names)):
            raise FileExistsError(
                f"{path} exists, and is not ours. To replace it, pass --overwrite"
            )


def summarised(
    given: Path,
    ended: Ended,
    names: set[str],
    settings: Settings,
    wanted: list[str],
    before: list[str],
    csv: str,
) -> Summary:
    """Writes the tables and the report.

    `names` are those of the job's images. `wanted` names the files that were asked for, and
    `before` those that the job found.
    """
    folder = given.absolute()
    own = {findings.path_for(folder, entry.target.absolute()): (entry, end) for entry, end in ended}
    drafts.sweep(own, (".draft",))
    complete = {path for path, (_, end) in own.items() if end.status != "failed"}
    failed = [end for _, end in ended if end.status == "failed"]
    if any(_has_changed(path, entry) for path, (entry, _) in own.items() if path not in complete):
        stale.remove(folder)
    found, remarks = _true_findings(folder, own, complete, names, settings) if wanted else ([], [])
    entries = {path: entry for path, (entry, _) in own.items()}
    plates = places.located(found, entries, settings)
    unseen = [each.file for each in found if each.path not in own]
    if unseen and not plates.adds_up:
        # The user may have taken the advice to exclude masks that an earlier job has counted.
        seen = [each for each in found if each.path in own]
        if (without := places.located(seen, entries, settings)).adds_up:
            remarks.append(_LEFT_OUT.format(why="some show a field again", files=_some(unseen)))
            found = seen
            plates = without
            unseen = []
    if unseen:
        remarks.append(f"The tables also hold inputs that this job did not see ({_some(unseen)}).")
    remarks += _on_wells(plates)
    errors = []
    if found and complete:
        stale.remove(folder)
        writers: dict[str, Callable[[], Any]] = {
            OBJECTS: partial(csv_files.write_objects, folder / OBJECTS, plates, csv),
            IMAGES: partial(csv_files.write_images, folder / IMAGES, plates, csv),
            PAGE: partial(write_page, folder, plates, settings.pipeline, failed),
        }
        if OBJECTS in wanted + before:
            extras, left = _further_tables(folder, plates, csv, settings.overwrite)
            writers, wanted, remarks = extras | writers, [*wanted, *extras], remarks + left
        is_drawn = all(series["is_drawn"] for one in found for series in one.series)
        for name in (name for name in writers if name in wanted + before):
            if name == PAGE and not (is_drawn or name in wanted):
                continue
            try:
                flagged = writers[name]()
            except (OSError, ValueError) as error:
                errors.append(Outcome(given / name, given / name, "failed", cause(error)))
            else:
                remarks += [_invitation(given / name, flagged)] if name == PAGE else []
    if not (folder / PAGE).exists():
        remove_pictures(folder)
    named = {outcome.target.name for outcome in errors}
    if gone := [name for name in before if not ((folder / name).exists() or name in named)]:
        remarks.append(f"Removed, since it was no longer true: {', '.join(gone)}.")
    total = sum(item["count"] for located in plates.series for item in located.counts())
    has_total = found and complete and plates.adds_up
    return Summary(total if has_total else None, tuple(remarks), tuple(errors))


def _on_wells(plates: Plates) -> list[str]:
    if plates.remark:
        return [plates.remark]
    apart = [each.findings.name_of(each.number) for each in plates.series if not each.place.well]
    if apart and plates.columns:
        return [f"Images whose names hold no well are left out of {WELLS} ({_some(apart)})."]
    return []


def _further_tables(
    folder: Path, plates: Plates, csv: str, overwrite: bool
) -> tuple[dict[str, Callable[[], Any]], list[str]]:
    """Nobody asks for these by name, so a user's own file, such as a plate's layout, stays."""
    writers: dict[str, Callable[[], Any]] = {}
    if any("spots" in located.series for located in plates.series):
        writers[SPOTS] = partial(csv_files.write_objects, folder / SPOTS, plates, csv, True)
    if plates.wells():
        writers[WELLS] = partial(csv_files.write_rows, folder / WELLS, wells.rows(plates), csv)
    foreign = [name for name in writers if os.path.lexists(folder / name) and not overwrite]
    remarks = [
        f"{name} is not ours, and is left. To replace it, pass --overwrite." for name in foreign
    ]
    return {name: one for name, one in writers.items() if name not in foreign}, remarks


def _invitation(page: Path, flagged: int) -> str:
    flags = f", which flags {flagged:,} image{'s' * (flagged > 1)}" if flagged else ""
    return f"Check the outlines in {page}{flags}."


def _record_of(found: Findings, folder: Path) -> dict[str, Any] | None:
    """That of its output, if they still belong together."""
    stored = formats.record_in(folder / found.output)
    return (found.origin or stored_records.parsed(stored)) if found.fits(stored) else None


def _has_changed(path: Path, entry: Entry) -> bool:
    """Whether an input that failed is no longer what its findings were made from."""
    if (found := findings.load(path)) is None:
        return path.exists()
    with suppress(OSError):
        record = _record_of(found, path.parents[1]) or {}
        return bool(
            record.get("source") != records.fingerprint(entry.source, entry.files, entry.labels)
        )
    return True


def _true_findings(
    folder: Path, own: dict[Path, Any], complete: set[Path], names: set[str], settings: Settings
) -> tuple[list[Findings], list[str]]:
    """This job's, and those of other inputs that the same steps have measured into the folder."""
    paths = sorted(findings.folder_in(folder).glob("*.txt"))
    by_file = {one.file: one for path in paths if path in complete and (one := findings.load(path))}
    others = [findings.load(path) for path in paths if path not in own]
    contents = {_content(_record_of(one, folder)) for one in by_file.values()} if others else set()
    left_out = []
    toml = settings.pipeline.to_toml()
    for one in others:
        if one is None or one.file in by_file or (record := _record_of(one, folder)) is None:
            continue
        if _first_file(one, record) in names:
            left_out.append((one.file, "this job has joined their files in another way"))
        elif not records.has_pipeline(record, toml):
            left_out.append((one.file, "other steps have made them"))
        elif _content(record) in contents:
            left_out.append((one.file, "the same pixels are there under another name"))
        elif not one.is_sound():
            left_out.append((one.file, "their stored rows are damaged. Run those inputs again"))
        else:
            by_file[one.file] = one
    remarks = [
        _LEFT_OUT.format(why=why, files=_some([file for file, own in left_out if own == why]))
        for why in dict.fromkeys(why for _, why in left_out)
    ]
    return [by_file[file] for file in sorted(by_file)], remarks


def _first_file(found: Findings, record: dict[str, Any]) -> str:
    """Gives the name of an input's only or first file, within its input folder."""
    beside_its_output = PurePosixPath(found.file).parent / record["source"]["name"]
    return str(found.series[0].get("first", beside_its_output))


def _content(record: dict[str, Any] | None) -> Any:
    source = (record or {}).get("source", {})
    return source.get("bytes"), source.get("modified"), source.get("sample")


def _some(names: Sequence[str]) -> str:
    return min(names) + (f" and {len(names) - 1:,} more" if len(names) > 1 else "")
