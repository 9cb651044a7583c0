"""A whole job, from its arguments to its report."""

import os
import time
from collections.abc import Callable, Container, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from morphchain.batch import cell_stain, folder_versions, nucleus_size, summaries
from morphchain.batch.images import kinds
from morphchain.batch.images.processing import Process
from morphchain.batch.inputs import Entry, find
from morphchain.batch.outcomes import LOG, Progress, Report
from morphchain.batch.output_folder import locks, stale
from morphchain.batch.pools import pool_for
from morphchain.batch.positives import Condition
from morphchain.batch.running.schedule import Schedule
from morphchain.batch.settings import (
    PROJECTIONS,
    Settings,
    given_bytes,
    given_channels,
    given_class,
    given_exports,
    given_names,
    given_sizes,
    names_in,
)
from morphchain.batch.stored_jobs import StoredJob
from morphchain.batch.tissues import usual_properties
from morphchain.declarations.image_geometry import Calibration, Geometry
from morphchain.declarations.kinds import KINDS, Kind
from morphchain.engines.cuda import gpus
from morphchain.engines.dispatch import Placement
from morphchain.files import formats
from morphchain.files.plates.layouts import AUTO, NONE
from morphchain.files.spreadsheets import DIALECTS
from morphchain.objects.properties import further
from morphchain.pipelines.checking import check_kinds
from morphchain.pipelines.pipeline import Pipeline
from morphchain.pipelines.step import Step
from morphchain.spelling import find as find_name
from morphchain.spelling import plain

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
    channel_names: str | Sequence[str] | None = None,
    project: str | None = None,
    kind: str | None = None,
    stack: str | None = None,
    exclude: str | Sequence[str] | None = None,
    labels: str | None = None,
    labels_class: int | None = None,
    measure: bool = False,
    properties: str | Sequence[str] | None = None,
    positive: str | None = None,
    report: bool = False,
    export: str | Sequence[str] | None = None,
    csv: str = "comma",
    format: str | None = None,
    uncompressed: bool = False,
    overwrite: bool = False,
    dry_run: bool = False,
    device: str = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    scheduler: Any = None,
    progress: Callable[[Progress], None] | None = None,
) -> Report:
    """Run a pipeline on image files, as `morphchain run` does.

    A mistake in the arguments raises before anything is written. A file that fails is named in the
    report while the rest go on, and one whose output is complete is skipped. If the output folder
    is full or read-only, the job stops, and all that is left counts as failed.

    Parameters
    ----------
    inputs : path or iterable of paths
        Files, Zarr stores, folders or globs.
    output : path
        The folder for the results.
    pipeline : Pipeline, or its steps
        What is done to each image, such as "white_tophat:radius=5um".
    axes : str, optional
        A letter for each axis, in place of what the files say.
    spacing : float, sequence, mapping or str, optional
        The size of a pixel, in place of what the files say: one for all axes, or for YX or ZYX.
    unit : str
        The unit of `spacing`, unless that is text such as "2x0.5x0.5um".
    planes : bool
        Work on each YX plane of a volume.
    channels : int, str or sequence of them, optional
        The channels to keep: by name, as the files spell them (such as "w2"), or counted from 0.
    channel_names : str or sequence of str, optional
        Such as "DAPI,GFP", for channels that have no names. The tables' columns use them.
    project : {"max", "mean"}, optional
        Work on this projection of each Z stack.
    kind : {"gray", "mask", "labels"}, optional
        What the inputs are. By default an image of 0 and one other value is a mask.
    stack : str, optional
        A pattern such as "{well}_w{C}_z{Z}.tif", which joins files into images. The fields Z, C and
        T are axes, and other fields tell images apart. "auto" joins the files of the instruments
        that are known, which is the default with `measure`, and "none" joins none.
    exclude : str or sequence of str, optional
        Globs for files and folders to pass over.
    labels : str, optional
        A pattern such as "{name}_cp_masks.tif", for the labels that another program has made of
        each image, also as ROIs or GeoJSON. The steps are given those, and the image is measured.
    labels_class : int, optional
        Where those files hold classes, as ilastik's do, the value that marks the objects.
    measure : bool
        Write `objects.csv`, with a row for each object, and `images.csv`, with each image's count.
        A pipeline that ends in a mask gets a step `label`.
    properties : str or sequence of str, optional
        Further columns to measure, such as "solidity,perimeter". See `morphchain.measure`.
    positive : str, optional
        A condition such as "intensity_mean-GFP>300". The tables and the report then give the share
        of each image's and each well's objects that meet it.
    report : bool
        Write `report.html`, which shows each image's outlines over its pixels.
    export : str or sequence of str, optional
        Any of "rois" for Fiji's ROI Manager, "geojson" for QuPath, and "ome-zarr" for a copy of
        each image that holds its labels. Each is written into a folder of that name.
    csv : {"comma", "semicolon"}
        What separates the tables' cells. With semicolons, the decimal mark is a comma.
    format : {"tiff", "ome-tiff", "png", "npy", "ome-zarr", "ome-zarr-0.4"}, optional
        By default each input's own, or OME-TIFF where that cannot be written.
    uncompressed : bool
        Store labels in TIFF with no compression, in place of Deflate. Complete outputs are skipped
        either way.
    overwrite : bool
        Replace existing files that are not this job's outputs. An input is never replaced.
    dry_run : bool
        Read the headers and report, but write nothing.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        Where to compute.
    workers : int, optional
        The most CPU threads: by default all, and on a cluster one for each task.
    memory : int or str, optional
        The most memory to use for pixels, in bytes or like "4GB". By default it is half of the
        machine's. On a cluster, each task may use this much.
    scheduler : str or distributed.Client, optional
        A running cluster whose workers see the same files.
    progress : callable, optional
        It is called with a `Progress` after every task. An exception from it stops the job.

    Returns
    -------
    Report

    See Also
    --------
    count : Find, count and measure nuclei, with tables and a report.
    morphchain.Pipeline : The steps, which also run on arrays.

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
    steps = pipeline if isinstance(pipeline, Pipeline) else Pipeline(pipeline)
    folder = Path(output).expanduser()
    further_properties = _given_properties(properties)
    measure = measure or bool(further_properties) or positive is not None or bool(export)
    if measure:
        further_properties = _given_properties([*further_properties, *usual_properties(steps)])
    settings = Settings(
        pipeline=steps,
        axes=axes,
        sizes=given_sizes(spacing, unit),
        planes=bool(planes),
        channels=given_channels(channels),
        format=None if format is None else find_name(format, formats.WRITERS, "format"),
        uncompressed=bool(uncompressed),
        overwrite=bool(overwrite),
        dry_run=bool(dry_run),
        device=device,
        stack=plain(stack) if stack and plain(stack) in (AUTO, NONE) else stack,
        measures=bool(measure),
        folder=folder.absolute() if measure or report else None,
        draws=bool(report),
        output=folder.absolute(),
        kind=None if kind is None else cast(Kind, find_name(kind, KINDS, "kind")),
        labels=labels,
        labels_class=given_class(labels_class, labels),
        properties=further_properties,
        channel_names=given_names(channel_names),
        project=None if project is None else find_name(project, PROJECTIONS, "projection"),
        csv=find_name(csv, DIALECTS, "csv"),
        exports=given_exports(export),
        positive=None if positive is None else Condition.parse(positive),
    )
    result_kinds = check_kinds(steps.steps, _input_kinds(settings))
    budget = None if memory is None else given_bytes(memory)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"the output must be a folder, and {folder} is a file")
    wanted = summaries.files_wanted(settings)
    if not overwrite:
        summaries.check_free(folder, wanted)
    if placement.kind == "cuda" and scheduler is None:
        gpus.require(placement.gpu)

    given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    globs = [exclude] if isinstance(exclude, str) else list(exclude or ())
    paths = [os.fspath(path) for path in given]
    found = find(paths, folder, settings, globs)
    entries = found.entries
    for line in found.remarks:
        LOG.info(line)
    if settings.folder and "labels" not in result_kinds:
        _check_gives_a_mask(result_kinds, entries[0], settings)
        settings = replace(settings, pipeline=Pipeline([*steps, "label"]))
    if settings.channels or steps.channels or settings.channel_names:
        nucleus_size.check_channels(entries, settings)

    with nullcontext() if dry_run else locks.holding(folder):
        before = stale.ours_in(folder)
        with pool_for(scheduler, placement.workers, budget) as pool:
            steps, version_remarks = folder_versions.kept(entries, settings, folder, pool)
            settings = replace(settings, pipeline=steps)
            steps, radius, radius_remark = nucleus_size.sized(entries, settings, folder, pool)
            is_read = steps != settings.pipeline
            settings = replace(settings, pipeline=steps, asked=steps, is_radius_read=is_read)
            steps, stain_remarks = cell_stain.decided(entries, settings, folder, pool)
            settings = replace(settings, pipeline=steps)
            schedule = Schedule(entries, settings, progress or (lambda _: None))
            ended = schedule.run(pool)
        # A job that has measured nothing must not take the place of one that has.
        if wanted and not dry_run and any(end.status != "failed" for _, end in ended):
            StoredJob.of(paths, globs, settings, ended).store()
        summary = summaries.Summary()
        if not dry_run and (wanted or before):
            summary = summaries.summarised(
                folder, ended, found.names, settings, wanted, before, pool
            )

    for failure in summary.failed:
        schedule.tell(failure)
    outcomes = tuple(outcome for _, outcome in ended) + summary.failed
    all_remarks = [
        *found.remarks,
        *version_remarks,
        radius_remark,
        *stain_remarks,
        *summary.remarks,
    ]
    remarks = tuple(dict.fromkeys(filter(None, all_remarks)))
    seconds = time.perf_counter() - start
    return Report(outcomes, tuple(found.ignored), seconds, summary.objects, radius, remarks)


def _given_properties(properties: str | Sequence[str] | None) -> tuple[str, ...]:
    """Check the names of further measurements."""
    return tuple(further(names_in(properties)))


def _input_kinds(settings: Settings) -> set[Kind]:
    """Give the kinds of image that the pipeline may be given."""
    if settings.kind:
        return {settings.kind}
    if settings.labels:
        return {"labels", "mask"}
    return set(KINDS)


def _check_gives_a_mask(result_kinds: Container[Kind], first: Entry, settings: Settings) -> None:
    """Raise if the result is gray. Where that depends on the input, the first input decides."""
    if "gray" in result_kinds and not ("mask" in result_kinds and _is_mask(first, settings)):
        raise ValueError("a gray result has no objects to measure: add a step such as threshold")


def _is_mask(entry: Entry, settings: Settings) -> bool:
    try:
        return kinds.is_mask(Process.of(entry.contents().images[0], settings).image.pixels)
    except Exception:  # The job will report what is wrong with this file when it gets there.
        return False
