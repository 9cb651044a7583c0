"""`morphchain run` and `morphchain count` in a terminal."""

import argparse
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from morphchain.batch import Progress, count, run
from morphchain.batch.job import LOG
from morphchain.compiling import jit
from morphchain.pipelines.pipeline import Pipeline
from morphchain.spelling import printable

_BAR = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"
_OPTIONS = (
    *("axes", "spacing", "planes", "channels", "kind", "stack", "exclude", "labels"),
    *("labels_class", "channel_names", "project"),
    *("format", "measure", "properties", "report", "csv", "overwrite", "dry_run"),
    *("device", "workers", "memory", "scheduler"),
)
_OF_NUCLEI = "radius", "splitting", "light_background", "ring", "cells", "stain", "spots"
_SHORTEST_LOGGED_SECONDS = 2
_PIECES = 50  # of code, that a first count needs


def main(options: argparse.Namespace) -> int:
    from tqdm import tqdm  # after `run`, which says what to install

    steps = Pipeline.load(options.pipeline) if options.pipeline else options.steps or ()
    for library in ("tifffile", "bioio", "nibabel"):  # the report names what is damaged
        logging.getLogger(library).setLevel(logging.CRITICAL)
    is_shown, is_logged = not (options.dry_run or options.quiet), not sys.stderr.isatty()
    log = _Log()
    hidden = is_logged or not is_shown
    bar = tqdm(total=1, bar_format=_BAR, disable=hidden, delay=0.5, leave=False, miniters=0)

    def show_compiling(piece: int) -> None:
        text = f"compiling piece {piece}" + f" of about {_PIECES}" * (
            options.is_count and piece <= _PIECES
        )
        bar.set_description_str(text, refresh=False)
        bar.update(0)
        if is_shown and is_logged:
            log.show_compiling(text)

    with bar, jit.watched(show_compiling), _announcing() as announced:

        def show(progress: Progress) -> None:
            bar.set_description_str(_count(progress), refresh=False)
            bar.update(progress.done / progress.total - bar.n)
            if (outcome := progress.outcome) and outcome.status == "failed":
                bar.write(printable(outcome), sys.stderr)
            elif outcome and (options.dry_run or options.verbose):
                bar.write(printable(outcome), sys.stdout)
            if is_shown and is_logged:
                log.show(progress)

        given = {name: getattr(options, name) for name in _OPTIONS}
        if options.is_count:
            given |= {name: getattr(options, name) for name in _OF_NUCLEI}
            report = count(options.inputs, options.output, steps=steps, **given, progress=show)
        else:
            report = run(options.inputs, options.output, steps, **given, progress=show)
    print(replace(report, remarks=tuple(line for line in report.remarks if line not in announced)))
    return 1 if report.failed else 0


@contextmanager
def _announcing() -> Iterator[list[str]]:
    """Prints what the job makes of its inputs' names at once, since a plate can take hours."""
    lines = []

    def announce(record: logging.LogRecord) -> bool:
        lines.append(record.getMessage())
        print(printable(lines[-1]), flush=True)
        return False

    level = LOG.level
    LOG.setLevel(logging.INFO)
    LOG.addFilter(announce)
    try:
        yield lines
    finally:
        LOG.removeFilter(announce)
        LOG.setLevel(level)


def _count(progress: Progress) -> str:
    return f"{int(progress.done):,} of {progress.total:,} files"


class _Log:
    """In a queued job's log, a line for each tenth of the work."""

    def __init__(self) -> None:
        self._tenths, self._time = 0, time.monotonic()

    def show_compiling(self, text: str) -> None:
        if (now := time.monotonic()) - self._time >= _SHORTEST_LOGGED_SECONDS:
            self._time = now
            print(text, file=sys.stderr, flush=True)

    def show(self, progress: Progress) -> None:
        share, now = progress.done / progress.total, time.monotonic()
        if self._tenths < int(10 * share) < 10 and now - self._time >= _SHORTEST_LOGGED_SECONDS:
            self._tenths, self._time = int(10 * share), now
            print(f"{int(100 * share)}%, {_count(progress)}", file=sys.stderr, flush=True)
