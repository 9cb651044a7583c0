"""One input, from its header to its output."""

import os
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

from morphchain.batch import drafts, records
from morphchain.batch.processing import Process
from morphchain.batch.reports import Status, cause
from morphchain.batch.settings import Settings
from morphchain.files import formats
from morphchain.files.images import BelongsElsewhereError, Contents, Image
from morphchain.files.rearranged import Reduced
from morphchain.files.stored_records import Record
from morphchain.tiling.boxes import Sliceable, read

# Beyond this, tiles are as fast as the whole and take less. Only Zarr can take them as they come.
TILE_BYTES = 256 << 20


@dataclass(frozen=True)
class Work:
    """An input whose header has been read and checked."""

    target: Path
    contents: Contents
    processes: list[Process]
    format: formats.Format
    outlines: list[Image]
    record: Record
    overwrite: bool

    @property
    def bytes_needed(self) -> int:
        return sum(prod(p.image.pixels.shape) * p.bytes_a_pixel for p in self.processes)

    def __str__(self) -> str:
        others = len(self.processes) - 1
        return f"{self.processes[0].image}{f', and {others} more' if others else ''}"

    def write(self, pyramids: list[list[Sliceable]]) -> None:
        with drafts.draft_of(self.target) as draft:
            self.format.write(draft, self.outlines, pyramids, self.record, self.contents.native)
            drafts.publish(draft, self.target, self.overwrite)


def attempt(
    settings: Settings, threads: int, memory: int, paths: tuple[Path, Path]
) -> tuple[Status, str] | Work:
    """Does the whole of an input that fits in this memory, and returns the work on another."""
    try:
        work = _prepared(settings, *paths)
        if work is None:
            return "skipped", "its output is complete"
        if settings.dry_run:
            return "planned", str(work)
        if work.bytes_needed > (min(memory, TILE_BYTES) if work.format.takes_tiles else memory):
            return work
        try:
            at_once(threads, work)
        except MemoryError:  # other tasks may have filled the GPU
            return work
    except BelongsElsewhereError as error:
        return "skipped", str(error)
    except Exception as error:  # codecs raise anything, and no one file may end the job
        return "failed", cause(error)
    return "written", str(work)


def at_once(threads: int, work: Work) -> None:
    pyramids = []
    for process in work.processes:
        image = work.format.fitted(process.loaded().result(threads))
        levels: list[Sliceable] = [read(image.pixels)]
        for shape in image.levels:
            levels.append(read(Reduced(levels[-1], shape, not image.is_labels)))
        pyramids.append(levels)
    work.write(pyramids)


def _prepared(settings: Settings, source: Path, target: Path) -> Work | None:
    """None if it has been done."""
    reader = formats.reader_of(source)
    record = records.record_for(source, settings)
    if os.path.lexists(target):
        if (difference := records.difference(formats.record_in(target), record)) is None:
            return None
        if target.is_dir() and not formats.is_store(target):
            raise ValueError(f"{target} is a folder, and only a Zarr store is ever replaced")
        if not settings.overwrite:
            raise ValueError(f"{target} exists, and {difference}. To replace it, pass --overwrite")
    contents = formats.read(source)
    processes = [Process.of(image, settings) for image in contents.images]
    format = formats.writer_of(source, contents, settings.format)
    if len(processes) > 1 and not format.takes_series:
        raise ValueError(f"it holds {len(processes)} images: pass --format ome-tiff or ome-zarr")
    outlines = [format.fitted(process.outline()) for process in processes]
    record = records.completed(record, outlines, contents.record)
    format = replace(format, needs_whole=format.needs_whole or reader.needs_whole)
    return Work(target, contents, processes, format, outlines, record, settings.overwrite)
