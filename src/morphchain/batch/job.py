"""A whole job: the inputs that fit in memory side by side, and then the others in tiles."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from morphchain.batch import drafts
from morphchain.batch.inputs import Entry, find
from morphchain.batch.large_images import LargeImage
from morphchain.batch.pools import TaskPool, pool_for
from morphchain.batch.reports import Outcome, Progress, Report, Status, cause
from morphchain.batch.settings import Settings, given_bytes, given_channels, given_sizes
from morphchain.batch.tasks import Work, attempt
from morphchain.engines.cuda import gpus
from morphchain.engines.dispatch import Placement
from morphchain.files import formats
from morphchain.pipelines.image_geometry import Calibration, Geometry
from morphchain.pipelines.pipeline import Pipeline
from morphchain.pipelines.step import Step
from morphchain.spelling import find as find_name

PathLike = str | os.PathLike[str]


def run(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    pipeline: Pipeline | str | Iterable[Step | str],
    *,
    axes: str | None = None,
    spacing: Calibration | str = None,
    unit: str = "um",
    planes: bool = False,
    channels: int | str | Sequence[int | str] | None = None,
    format: str | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    device: str = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    scheduler: Any = None,
    progress: Callable[[Progress], None] | None = None,
) -> Report:
    """Runs a pipeline on image files, as `morphchain run` does.

    A mistake in the arguments raises before anything is written. A file that fails is named in the
    report while the rest go on, and one whose output is complete is skipped.

    Parameters
    ----------
    inputs : path or iterable of paths
        Files, Zarr stores, folders or globs.
    output : path
        The folder for the results.
    pipeline : Pipeline, or its steps
    axes : str, optional
        A letter for each axis, in place of what the files say.
    spacing : float, sequence, mapping or str, optional
        The size of a pixel, in place of what the files say: one for all axes, or for YX or ZYX.
    unit : str
        Of `spacing`, unless that is text such as "2x0.5x0.5um".
    planes : bool
        Work on each YX plane of a volume.
    channels : int, str or sequence of them, optional
        The channels to keep, by name or counted from 0.
    format : {"tiff", "ome-tiff", "png", "npy", "ome-zarr", "ome-zarr-0.4"}, optional
        By default each input's own.
    overwrite : bool
        Replace existing files that are not this job's outputs. An input is never replaced.
    dry_run : bool
        Read the headers and report, but write nothing.
    device : {"auto", "cpu", "cuda", "cuda:N"}
    workers : int, optional
        The most CPU threads: by default all, and on a cluster one for each task.
    memory : int or str, optional
        For pixels, in bytes or like "4GB": by default half of all. On a cluster, for each task.
    scheduler : str or distributed.Client, optional
        A running cluster whose workers see the same files.
    progress : callable, optional
        Given a `Progress` after every task. An exception from it stops the job.

    Returns
    -------
    Report

    Examples
    --------
    >>> import numpy, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     numpy.save(f"{folder}/a.npy", [[1, 9, 1]])
    ...     report = run(f"{folder}/*.npy", f"{folder}/out", "erosion:radius=1")
    ...     report.failed, numpy.load(report.outcomes[0].target).tolist()
    ((), [[1, 1, 1]])
    """
    start = time.perf_counter()
    placement = Placement.of(device, workers)
    if axes is not None:
        Geometry.of(axes, None, "um", planes)
    settings = Settings(
        pipeline if isinstance(pipeline, Pipeline) else Pipeline(pipeline),
        axes,
        given_sizes(spacing, unit),
        bool(planes),
        given_channels(channels),
        None if format is None else find_name(format, formats.WRITERS, "format"),
        bool(overwrite),
        bool(dry_run),
        device,
    )
    budget = None if memory is None else given_bytes(memory)
    folder = Path(output).expanduser()
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"the output must be a folder, and {folder} is a file")
    if placement.kind == "cuda" and scheduler is None:
        gpus.require(placement.gpu)
    given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    entries, ignored = find([os.fspath(path) for path in given], folder, settings.format)

    job = _Job(entries, settings, progress or (lambda _: None))
    with pool_for(scheduler, placement.workers, budget) as pool:
        job.run(pool)
    outcomes = tuple(job.outcomes[entry] for entry in entries)
    return Report(outcomes, tuple(ignored), time.perf_counter() - start)


class _Stopped(BaseException):
    """Carries the caller's own exception past the handlers that blame an input."""


class _Job:
    def __init__(
        self, entries: list[Entry], settings: Settings, progress: Callable[[Progress], None]
    ) -> None:
        self.outcomes: dict[Entry, Outcome] = {}
        self._entries, self._settings, self._progress = entries, settings, progress
        self._fraction = 0.0

    def run(self, pool: TaskPool) -> None:
        self._sweep(self._entries, ".draft")  # they may be what fills the disk
        self._progress(Progress(0, len(self._entries), None))
        # Workers have working directories of their own.
        entries = {(e.source.absolute(), e.target.absolute()): e for e in self._entries}
        task = partial(attempt, self._settings, *pool.share(len(entries)))
        large = []
        with closing(pool.each(task, entries, len(entries))) as ended:
            for paths, future in ended:
                try:
                    result = future.result()
                except Exception as error:  # it has killed several workers, or the cluster is gone
                    result = "failed", cause(error)
                if isinstance(result, Work):
                    large.append((entries[paths], result))
                else:
                    self._end(entries[paths], *result)
        for entry, work in large:
            self._end(entry, *self._in_tiles(work, pool))
        complete = [entry for entry, end in self.outcomes.items() if end.status != "failed"]
        self._sweep(complete, ".draft", ".tiles")

    def _in_tiles(self, work: Work, pool: TaskPool) -> tuple[Status, str]:
        try:
            LargeImage(work, pool, self._advance).run()
        except _Stopped as stop:
            raise stop.args[0] from None
        except Exception as error:
            return "failed", cause(error)
        return "written", str(work)

    def _advance(self, share: float) -> None:
        self._fraction = min(self._fraction + share, 1)
        try:
            self._progress(Progress(len(self.outcomes) + self._fraction, len(self._entries), None))
        except Exception as error:
            raise _Stopped(error) from None

    def _end(self, entry: Entry, status: Status, detail: str) -> None:
        self.outcomes[entry], self._fraction = Outcome(*entry, status, detail), 0
        self._progress(Progress(len(self.outcomes), len(self._entries), self.outcomes[entry]))

    def _sweep(self, entries: Iterable[Entry], *suffixes: str) -> None:
        if not self._settings.dry_run:
            drafts.sweep((entry.target for entry in entries), suffixes)
