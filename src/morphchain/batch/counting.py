"""`morphchain count`: a job that finds nuclei, measures them and reports."""

from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import Any

from morphchain.batch.compiling_ahead import compiling_ahead
from morphchain.batch.images.stains import NUCLEAR
from morphchain.batch.job import PathLike, run
from morphchain.batch.nucleus_size import place_of_nuclei
from morphchain.batch.outcomes import Report
from morphchain.engines.dispatch import Placement
from morphchain.pipelines.pipeline import Pipeline
from morphchain.pipelines.short_forms import with_assays
from morphchain.pipelines.step import Step


def count(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    radius: float | str | None = None,
    splitting: float | str | None = None,
    light_background: bool | None = None,
    ring: float | str | None = None,
    cells: int | str | None = None,
    stain: str | None = None,
    spots: int | str | Sequence[int | str] | None = None,
    steps: Pipeline | str | Iterable[Step | str] = (),
    **options: Any,
) -> Report:
    """Counts and measures the nuclei in image files, as `morphchain count` does.

    Parameters
    ----------
    inputs : path or iterable of paths
        Files, Zarr stores, folders or globs.
    output : path
        The folder for the labels, the tables and the report.
    radius : float or str, optional
        Of a typical nucleus, in pixels or such as "5um". By default one is read from a sample of
        the inputs.
    splitting : float, optional
    light_background : bool, optional
        As for `find_nuclei`.
    ring : float or str, optional
        The width of a band around each nucleus to measure too, in pixels or such as "2um".
    cells : int or str, optional
        The channel in which to find each nucleus's cell.
    stain : {"auto", "cytoplasm", "membrane"}, optional
        What that channel shows. By default it is decided once, from a sample of the inputs.
    spots : int, str or sequence of them, optional
        The channels in which to count spots: in each cell, or without `cells` in each nucleus.
    steps : Pipeline, or its steps
        Further steps. Those that give a gray image run before the nuclei are found, and the others
        after. They may refer to the `nuclei` by that name.
    options : keywords
        Those of `run`. Without `channels`, each file's nuclear stain is found by its name.
        With `labels`, those stand in for the nuclei.

    Returns
    -------
    Report

    Examples
    --------
    >>> import numpy, tempfile
    >>> y, x = numpy.ogrid[:60, :120]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     numpy.save(f"{folder}/a.npy", 500 * (numpy.hypot(y - 30, x % 40 - 20) < 10))
    ...     count(f"{folder}/a.npy", f"{folder}/out").objects
    3
    """
    own = [steps] if isinstance(steps, str) else steps
    listed = [one if isinstance(one, Step) else Step.parse(one) for one in own]
    given = {"radius": radius, "splitting": splitting, "light_background": light_background}
    given = {name: value for name, value in given.items() if value is not None}
    if not options.get("labels"):
        listed = _with_nuclei(listed, given)
    elif given:
        raise ValueError(f"{min(given)} is for finding nuclei, and the labels stand in for those")
    if stain is not None and cells is None:
        raise ValueError("stain says what the cells' channel shows: give that with --cells")
    listed = with_assays(listed, ring, cells, spots, stain or "auto")
    if options.get("channels") is None:
        options["channels"] = NUCLEAR
    options.update(measure=True, report=True)
    placement = Placement.of(options.get("device", "auto"), options.get("workers"))
    is_here = placement.kind != "cuda" and options.get("scheduler") is None
    with compiling_ahead(placement.workers if is_here else 1):
        return run(inputs, output, listed, **options)


def _with_nuclei(steps: list[Step], values: dict[str, Any]) -> list[Step]:
    if (place := place_of_nuclei(steps)) is None:
        filters = takewhile(lambda one: one.operation.kinds.get("gray") == "gray", steps)
        place = len(list(takewhile(lambda one: not one.input, filters)))
        steps = [*steps[:place], Step("find_nuclei"), *steps[place:]]
    return [*steps[:place], steps[place].replace(**values), *steps[place + 1 :]]
