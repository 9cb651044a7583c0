"""`morphchain run` in a terminal."""

import argparse
import logging
import sys

from morphchain.batch import Progress, run
from morphchain.pipelines.pipeline import Pipeline

_BAR = "{percentage:3.0f}%|{bar}| {n:.1f}/{total} files [{elapsed}<{remaining}]"
_OPTIONS = (
    *("axes", "spacing", "planes", "channels", "format", "overwrite", "dry_run"),
    *("device", "workers", "memory", "scheduler"),
)


def main(options: argparse.Namespace) -> int:
    from tqdm import tqdm  # after `run`, which says what to install

    pipeline = Pipeline.load(options.pipeline) if options.pipeline else Pipeline(options.steps)
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # the report names what is damaged
    hidden = options.dry_run or options.quiet
    # In a queued job's log, a line now and then.
    with tqdm(
        total=1, bar_format=_BAR, disable=hidden, delay=0.5, leave=False, miniters=0,
        mininterval=0.1 if sys.stderr.isatty() else 30,
    ) as bar:  # fmt: skip

        def show(progress: Progress) -> None:
            bar.total = progress.total
            bar.update(progress.done - bar.n)
            if (outcome := progress.outcome) and outcome.status == "failed":
                bar.write(printable(outcome), sys.stderr)
            elif outcome and (options.dry_run or options.verbose):
                bar.write(printable(outcome), sys.stdout)

        given = {name: getattr(options, name) for name in _OPTIONS}
        report = run(options.inputs, options.output, pipeline, **given, progress=show)
    print(printable(report))
    return 1 if report.failed else 0


def printable(text: object) -> str:
    """A file's name or header must not steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
