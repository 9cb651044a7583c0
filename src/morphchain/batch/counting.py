"""`morphchain count`: a job that finds nuclei, measures them and reports."""

from collections.abc import Iterable
from itertools import takewhile
from typing import Any

from morphchain.batch.compiling_ahead import compiling_ahead
from morphchain.batch.images.stains import NUCLEAR
from morphchain.batch.job import PathLike, run
from morphchain.batch.nucleus_size import place_of_nuclei
from morphchain.batch.outcomes import Report
from morphchain.engines.dispatch import Placement
from morphchain.pipelines.pipeline import Pipeline
from morphchain.pipelines.step import Step


def count(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    radius: float | str | None = None,
    splitting: float | str | None = None,
    light_background: bool | None = None,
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
    steps : Pipeline, or its steps
        Further steps. Those that give a gray image run before the nuclei are found, and the others
        after.
    options : keywords
        Those of `run`. Without `channels`, each file's nuclear stain is found by its name.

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
    if (place := place_of_nuclei(listed)) is None:
        place = len(list(takewhile(lambda one: one.operation.kinds.get("gray") == "gray", listed)))
        listed.insert(place, Step("find_nuclei"))
    given = {"radius": radius, "splitting": splitting, "light_background": light_background}
    values = {**listed[place].values, **{k: v for k, v in given.items() if v is not None}}
    listed[place] = Step("find_nuclei", **values)
    if options.get("channels") is None:
        options["channels"] = NUCLEAR
    options.update(measure=True, report=True)
    placement = Placement.of(options.get("device", "auto"), options.get("workers"))
    is_here = placement.kind != "cuda" and options.get("scheduler") is None
    with compiling_ahead(placement.workers if is_here else 1):
        return run(inputs, output, listed, **options)
