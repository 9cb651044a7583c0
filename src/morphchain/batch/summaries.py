"""The end of a job: writing the tables and the report from the images' stored results."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from morphchain.batch.inputs import Entry
from morphchain.batch.outcomes import Outcome, cause
from morphchain.batch.output_folder import drafts, records, stale
from morphchain.batch.output_folder.stale import IMAGES, OBJECTS, PAGE, SPOTS, WELLS
from morphchain.batch.pools import Mapper, TaskPool
from morphchain.batch.report.page import remove_pictures, write_page
from morphchain.batch.running import edits
from morphchain.batch.settings import Settings
from morphchain.batch.spread_summaries import mapper_for
from morphchain.batch.tables import csv_files, image_results, places
from morphchain.batch.tables.image_results import ImageResults
from morphchain.batch.tables.places import Plates
from morphchain.batch.tables.statistics import Statistics
from morphchain.files import formats
from morphchain.pipelines import replacing
from morphchain.spelling import abridged

Ended = Sequence[tuple[Entry, Outcome]]
Writers = dict[str, Callable[[], Any]]  # by the names of the files that they write

_LEFT_OUT = "Earlier results are left out of the tables, since {why} ({files})."


class Summary(NamedTuple):
    """What the end of a job adds to its report."""

    objects: int | None = None
    remarks: tuple[str, ...] = ()
    failed: tuple[Outcome, ...] = ()  # tables that could not be written


def files_wanted(settings: Settings) -> list[str]:
    """Name the tables and the report that were asked for."""
    names = []
    if settings.measures:
        names += [OBJECTS, IMAGES]
    if settings.draws:
        names.append(PAGE)
    return names


def check_free(folder: Path, names: Sequence[str]) -> None:
    """Raise if one of these files exists in a folder that no job has measured into."""
    if image_results.is_counted(folder):
        return
    for name in names:
        if os.path.lexists(folder / name):
            raise FileExistsError(
                f"{folder / name} exists, and was not written by morphchain. "
                "To replace it, pass --overwrite"
            )


def summarised(
    given: Path,
    ended: Ended,
    names: set[str],
    settings: Settings,
    wanted: list[str],
    before: list[str],
    pool: TaskPool | None = None,
) -> Summary:
    """Write the tables and the report into the `given` folder.

    `names` are those of the job's images. `wanted` names the tables and the report that were asked
    for, and `before` those that were in the folder when the job began. The job's `pool` tells
    how many cores and how much memory this may take.
    """
    folder = given.absolute()
    # These two hold the paths of the stored results: of all inputs, and of those that succeeded.
    entries: dict[Path, Entry] = {}
    complete: set[Path] = set()
    for entry, outcome in ended:
        path = image_results.path_for(folder, entry.target.absolute())
        entries[path] = entry
        if outcome.status != "failed":
            complete.add(path)
    drafts.sweep(entries, (".draft",))
    if any(_has_changed(path, entry) for path, entry in entries.items() if path not in complete):
        stale.remove(folder)

    found: list[ImageResults] = []
    remarks: list[str] = []
    if wanted:
        found, remarks = _valid_results(folder, entries, complete, names, settings)
    plates, remarks_on_others = _plates_of(found, entries, settings)
    remarks += remarks_on_others + _on_wells(plates)

    errors: list[Outcome] = []
    has_results = bool(plates.series and complete)
    if has_results:
        stale.remove(folder)
        failed = [outcome for _, outcome in ended if outcome.status == "failed"]
        with mapper_for(plates, pool) as mapper:
            try:
                statistics = Statistics(plates, settings.positive, mapper)
            except ValueError as error:  # All else is still written, so a typo loses no work.
                errors.append(Outcome(given / IMAGES, given / IMAGES, "failed", str(error)))
                statistics = Statistics(plates, None, mapper)
            writers = _writers(folder, plates, statistics, settings, failed, wanted, before, mapper)
            if OBJECTS in writers:
                further, remarks_on_further = _further_tables(folder, plates, statistics, settings)
                writers = further | writers
                remarks += remarks_on_further
            unwritable, remarks_on_page = _write_all(given, writers)
        errors += unwritable
        remarks += remarks_on_page
    if not (folder / PAGE).exists():
        remove_pictures(folder)

    unwritten = {outcome.target.name for outcome in errors}
    gone = [name for name in before if not ((folder / name).exists() or name in unwritten)]
    if gone:
        remarks.append(f"Removed, since it was no longer true: {', '.join(gone)}.")
    total = None
    if has_results and plates.adds_up:
        total = sum(item["count"] for located in plates.series for item in located.counts())
    return Summary(total, tuple(remarks), tuple(errors))


def _plates_of(
    found: list[ImageResults], entries: dict[Path, Entry], settings: Settings
) -> tuple[Plates, list[str]]:
    """Give the results their wells, and remark on those that come from other jobs."""
    plates = places.located(found, entries, settings)
    unseen = [results.file for results in found if results.path not in entries]
    if not unseen:
        return plates, []
    if not plates.adds_up:
        # The user may have taken the advice to exclude masks that an earlier job has counted.
        seen = [results for results in found if results.path in entries]
        without_unseen = places.located(seen, entries, settings)
        if without_unseen.adds_up:
            remark = _LEFT_OUT.format(why="some show a field again", files=_some(unseen))
            return without_unseen, [remark]
    return plates, [f"The tables also hold inputs that this job did not see ({_some(unseen)})."]


def _writers(
    folder: Path,
    plates: Plates,
    statistics: Statistics,
    settings: Settings,
    failed: list[Outcome],
    wanted: list[str],
    before: list[str],
    mapper: Mapper,
) -> Writers:
    """Give a writer for each file that was asked for, or that an earlier job had written."""
    writers: Writers = {}
    csv = settings.csv
    if OBJECTS in wanted + before:
        writers[OBJECTS] = partial(csv_files.write_objects, folder / OBJECTS, plates, csv)
    if IMAGES in wanted + before:
        writers[IMAGES] = partial(csv_files.write_rows, folder / IMAGES, statistics.images(), csv)
    # An earlier job's report is renewed only if every image has its pictures.
    are_all_drawn = all(located.series["is_drawn"] for located in plates.series)
    if PAGE in wanted or (PAGE in before and are_all_drawn):
        writers[PAGE] = partial(write_page, folder, plates, statistics, settings, failed, mapper)
    return writers


def _write_all(folder: Path, writers: Writers) -> tuple[list[Outcome], list[str]]:
    """Call the writers, and return their failures and a remark that points to the report."""
    errors = []
    remarks = []
    for name, write in writers.items():
        path = folder / name
        try:
            flagged = write()
        except (OSError, ValueError) as error:
            errors.append(Outcome(path, path, "failed", cause(error)))
            continue
        if name == PAGE:
            remarks.append(_invitation(path, flagged))
    return errors, remarks


def _on_wells(plates: Plates) -> list[str]:
    """Remark on names that are unclear, or on images that have no well where others have."""
    if plates.remark:
        return [plates.remark]
    without_well = [
        located.results.name_of(located.number)
        for located in plates.series
        if not located.place.well
    ]
    if without_well and plates.columns:
        return [f"Images whose names hold no well are left out of {WELLS} ({_some(without_well)})."]
    return []


def _further_tables(
    folder: Path, plates: Plates, statistics: Statistics, settings: Settings
) -> tuple[Writers, list[str]]:
    """Give writers for the tables of spots and of wells, if there are any, and remarks.

    Nobody asks for these by name, so a user's file of that name, such as a plate's layout, stays.
    """
    writers: Writers = {}
    csv = settings.csv
    if any("spots" in located.series for located in plates.series):
        writers[SPOTS] = partial(
            csv_files.write_objects, folder / SPOTS, plates, csv, of_spots=True
        )
    if plates.wells():
        writers[WELLS] = partial(csv_files.write_rows, folder / WELLS, statistics.wells(), csv)
    remarks = []
    for name in list(writers):
        if os.path.lexists(folder / name) and not settings.overwrite:
            del writers[name]
            remarks.append(
                f"{name} was not written by morphchain, and is left as it is. "
                "To replace it, pass --overwrite."
            )
    return writers, remarks


def _invitation(page: Path, flagged: int) -> str:
    """Invite the user to look at the report."""
    if not flagged:
        return f"Check the outlines in {page}."
    images = "image" if flagged == 1 else "images"
    return f"Check the outlines in {page}, which flags {flagged:,} {images}."


def _has_changed(path: Path, entry: Entry) -> bool:
    """Tell whether an input that failed is no longer what its stored results were made from."""
    results = image_results.load(path)
    if results is None:
        return path.exists()
    with suppress(OSError):
        record = edits.record_of(results, path.parents[1]) or {}
        present = records.fingerprint(entry.source, entry.files, entry.labels)
        return bool(record.get("source") != present)
    return True


def _valid_results(
    folder: Path,
    entries: dict[Path, Entry],
    complete: set[Path],
    names: set[str],
    settings: Settings,
) -> tuple[list[ImageResults], list[str]]:
    """Load this job's results, and those of other inputs that the same steps have measured.

    Also give remarks on the earlier results that are left out.
    """
    by_file: dict[str, ImageResults] = {}
    earlier = []
    for path in sorted(image_results.folder_in(folder).glob("*.txt")):
        if path not in entries:
            earlier.append(image_results.load(path))
        elif path in complete and (results := image_results.load(path)):
            by_file[results.file] = results
    contents = set()
    if earlier:
        contents = {_content(edits.record_of(results, folder)) for results in by_file.values()}

    left_out = defaultdict(list)  # the files, by the reason
    toml = settings.pipeline.to_toml()
    for results in earlier:
        if results is None or results.file in by_file:
            continue
        record = edits.record_of(results, folder)
        if _has_new_edits(results, record, folder):
            why = "their labels have been edited. Run those inputs again"
        elif record is None:
            continue
        elif _first_file(results, record) in names:
            why = "this job has joined their files in another way"
        elif not records.has_pipeline(record, toml):
            why = "other steps have made them"
        elif _content(record) in contents:
            why = "the same pixels are there under another name"
        elif not results.is_sound():
            why = "their stored rows are damaged. Run those inputs again"
        else:
            by_file[results.file] = results
            continue
        left_out[why].append(results.file)
    remarks = [_LEFT_OUT.format(why=why, files=_some(files)) for why, files in left_out.items()]
    return [by_file[file] for file in sorted(by_file)], remarks


def _has_new_edits(results: ImageResults, record: Any, folder: Path) -> bool:
    """Tell whether an output that this job has not seen was edited after it was measured."""
    output = folder / results.output
    if not output.exists():
        return False
    if results.edits:
        return record is None
    try:
        return edits.is_edited(replacing.OBJECTS, output, formats.record_in(output), results, [])
    except ValueError:
        return False


def _first_file(results: ImageResults, record: dict[str, Any]) -> str:
    """Give the name of an input's only or first file, within its input folder."""
    beside_its_output = PurePosixPath(results.file).parent / record["source"]["name"]
    return str(results.series[0].get("first", beside_its_output))


def _content(record: dict[str, Any] | None) -> Any:
    """Give what tells an input's content apart, whatever the input is named."""
    source = (record or {}).get("source", {})
    return source.get("bytes"), source.get("modified"), source.get("sample")


def _some(names: Sequence[str]) -> str:
    """Abridge a list of names, as in "a.tif and 2 more"."""
    return abridged(sorted(names), 1)
