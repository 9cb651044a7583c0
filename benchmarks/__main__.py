"""Prints the tables, writes them and a plot, and fails if a figure falls below its floor."""

import argparse
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import diplib

from benchmarks import (
    accuracy,
    backgrounds,
    batches,
    budgets,
    cliffs,
    counting,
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
from benchmarks.measuring import Race, Row

SUITES: dict[str, Callable[[int], Iterator[Row]]] = {
    "accuracy": accuracy.accuracy,
    "nuclei": counting.one_image,
    "slide": counting.slide,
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
    parser.add_argument("--nuclei", type=Path, help="a folder of images and masks, for accuracy")
    options = parser.parse_args()
    suites = SUITES | {"accuracy": partial(accuracy.accuracy, folder=options.nuclei)}
    cv2.setNumThreads(options.threads)
    diplib.SetNumberOfThreads(options.threads)

    lines = [report.setting(options.threads)]
    print(lines[0])
    rows: list[Row] = []
    fallen = 0
    for suite in options.suites:
        heading = None
        print(title := f"\n## {suite}")
        lines.append(title)
        for row in suites[suite](options.threads):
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
