"""Prints the tables, writes them and a plot, and fails if a target is missed."""

import argparse
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import cv2
import diplib

from benchmarks import (
    backgrounds,
    batches,
    budgets,
    flat,
    microscopy,
    report,
    searches,
    viewer,
    windows,
)
from benchmarks.measuring import Budget, Race

SUITES: dict[str, Callable[[int], Iterator[Race | Budget]]] = {
    "large": flat.large_images,
    "sizes": flat.every_size,
    "backgrounds": backgrounds.backgrounds,
    "searches": searches.searches,
    "windows": windows.windows,
    "diagrams": windows.diagrams,
    "labels": microscopy.labels,
    "granulometry": microscopy.granulometry,
    "folder": batches.folder,
    "store": batches.large_store,
    "viewer": viewer.viewer,
    "start-up": budgets.start_up,
    "memory": budgets.memory,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--threads", type=int, default=os.cpu_count(), help="for us and the peers")
    parser.add_argument("--output", type=Path, default=Path("build/benchmark"), help="a folder")
    options = parser.parse_args()
    cv2.setNumThreads(options.threads)
    diplib.SetNumberOfThreads(options.threads)

    lines = [report.setting(options.threads)]
    print(lines[0])
    rows: list[Race | Budget] = []
    for suite in options.suites:
        for row in SUITES[suite](options.threads):
            continues = rows and type(rows[-1]) is type(row)
            lines.append(
                report.line(row) if continues else f"{report.heading(row)}\n{report.line(row)}"
            )
            rows.append(row)
            print(lines[-1], flush=True)

    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "benchmark.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    if races := [row for row in rows if isinstance(row, Race) and row.target]:
        report.plot(races, options.output / "benchmark.png")
    print(f"\n{sum(row.met for row in rows)} of {len(rows)} targets met. Wrote {options.output}")
    return 0 if all(row.met for row in rows) else 1


raise SystemExit(main())
