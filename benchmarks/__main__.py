"""Prints the tables, writes them and a plot, and fails if a figure falls below its floor."""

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
    cliffs,
    counts,
    drop_in,
    flat,
    floors,
    gpu,
    microscopy,
    objects,
    ranks,
    report,
    searches,
    viewer,
    whole_job,
    windows,
    worst_cases,
)
from benchmarks.measuring import Budget, Race

SUITES: dict[str, Callable[[int], Iterator[Race | Budget]]] = {
    "whole-job": whole_job.whole_job,
    "measuring": whole_job.measuring,
    "first-image": whole_job.first_image,
    "segment": viewer.segment,
    "large": flat.large_images,
    "one-thread": flat.one_thread,
    "cliffs": cliffs.cliffs,
    "sizes": flat.every_size,
    "small-calls": drop_in.small_calls,
    "large-radii": drop_in.large_radii,
    "backgrounds": backgrounds.backgrounds,
    "searches": searches.searches,
    "windows": windows.windows,
    "diagrams": windows.diagrams,
    "labels": microscopy.labels,
    "granulometry": microscopy.granulometry,
    "objects": objects.objects,
    "worst-cases": worst_cases.worst_cases,
    "medians": ranks.medians,
    "median-cliffs": ranks.cliffs,
    "skeletons": windows.skeletons,
    "folder": batches.folder,
    "store": batches.large_store,
    "store-objects": batches.objects_in_a_store,
    "viewer": viewer.viewer,
    "gpu": gpu.gpu,
    "counts": counts.counts,
    "compiled": counts.compiled,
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
    fallen = 0
    for suite in options.suites:
        heading = None
        print(title := f"\n## {suite}")
        lines.append(title)
        for row in SUITES[suite](options.threads):
            opening = "" if report.heading(row) == heading else f"{report.heading(row)}\n"
            heading = report.heading(row)
            rows.append(row)
            floor = floors.floor_of(row, suite)
            fallen += not floor.met
            lines.append(opening + report.line(row, floor))
            print(lines[-1], flush=True)

    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "benchmark.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    if races := [row for row in rows if isinstance(row, Race) and row.target]:
        report.plot(races, options.output / "benchmark.png")
    missed = sum(not row.met for row in rows)
    print(f"\nOf {len(rows)} rows, {missed} are short of their goal, and {fallen} of their floor.")
    print(f"Wrote {options.output}")
    return 1 if fallen else 0


raise SystemExit(main())
