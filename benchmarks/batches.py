"""Folders of files, and a store that is far larger than the memory used for it."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr
from skimage.morphology import disk

import morphchain
from benchmarks.images import nuclei, plane
from benchmarks.measuring import Budget, Race, seconds
from benchmarks.peers import opening_by_crosses
from morphchain.files.disk.flushing import flush

_FILES = 200
_STEP = "white_tophat:radius=25"
_ROUNDS = 3
_PLANES_IN_8_GB = 1000
_JOB = """
import sys, morphchain
report = morphchain.batch.run(*sys.argv[1:3], sys.argv[3:], **{options})
"""
SUMMARY = """
assert not report.failed, report.failed
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(report.seconds, int(peak.split()[1]) * 1024 / 1e6, report.objects or 0)
"""


def folder(threads: int) -> Iterator[Race | Budget]:
    images, footprint = plane(2048 + _FILES, "uint16"), disk(25)
    with tempfile.TemporaryDirectory() as temporary:
        source, target = Path(temporary, "plate"), Path(temporary, "out")
        source.mkdir()
        for number in range(_FILES):
            image = np.ascontiguousarray(images[number : number + 2048, number : number + 2048])
            tifffile.imwrite(source / f"{number:03}.tif", image)

        def loop(function: Callable[[np.ndarray], np.ndarray]) -> None:
            target.mkdir()
            for path in source.iterdir():
                tifffile.imwrite(target / path.name, function(tifffile.imread(path)))
                flush([target / path.name])  # as a job does, against a power cut

        def afresh(job: Callable[[], object]) -> float:
            shutil.rmtree(target, ignore_errors=True)
            return seconds(job)

        def ours() -> None:
            report = morphchain.batch.run(source, target, _STEP, workers=threads, device="cpu")
            assert not report.failed

        def computing() -> None:
            for _ in range(_FILES):
                morphchain.white_tophat(image, footprint, workers=threads, device="cpu")

        def opencv(pixels: np.ndarray) -> np.ndarray:
            return pixels - opening_by_crosses(pixels, 25)

        theirs = afresh(lambda: loop(opencv))
        expected = tifffile.imread(target / "100.tif")
        # Both writers start right after a deletion: a virtual machine is slow to map other pages.
        rounds = [
            (afresh(lambda: loop(np.asarray)), afresh(ours), seconds(computing))
            for _ in range(_ROUNDS)
        ]
        copying, job, alone = np.min(rounds, axis=0)
        np.testing.assert_array_equal(tifffile.imread(target / "100.tif"), expected)
    case = f"{_FILES} TIFFs of 2048² uint16, top-hat by disk(25)"
    yield Race(case, "tifffile, and OpenCV by crosses", job, theirs, 10)
    yield Budget(
        f"{case}, over the I/O plus the computing alone", "×", job / (copying + alone), 1.1
    )


def _store(path: Path, planes: int, images: Any) -> None:
    axes = [{"name": name, "type": "space"} for name in "zyx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1]}]}
    group = zarr.open_group(path, mode="w")
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}
    array = group.create_array(
        "0",
        shape=(planes, 2048, 2048),
        dtype="uint16",
        chunks=(20, 256, 256),
        compressors=zarr.codecs.BloscCodec(cname="lz4", shuffle="shuffle"),
        dimension_names="zyx",
    )
    for first in range(0, planes, 20):
        drifting = [images[z : z + 2048, z : z + 2048] for z in range(first, first + 20)]
        array[first : first + 20] = np.stack(drifting)


def _job(planes: int, images: Any, steps: list[str], **options: Any) -> list[float]:
    """Its seconds, its peak memory in MB and its number of objects, in a fresh process."""
    with tempfile.TemporaryDirectory() as temporary:
        _store(source := Path(temporary, "a.zarr"), planes, images)
        script, output = _JOB.format(options=options) + SUMMARY, Path(temporary, "out")
        printed = subprocess.check_output([sys.executable, "-c", script, source, output, *steps])
    return list(map(float, printed.split()))


def objects_in_a_store(threads: int) -> Iterator[Budget]:
    images, steps = nuclei((2048 + _PLANES_IN_8_GB,) * 2), ["threshold", "label"]
    time, peak, count = _job(_PLANES_IN_8_GB, images, steps, measure=True, workers=threads)
    case = f"8.4 GB OME-Zarr, thresholded, labelled and measured in {time:.0f} s"
    yield Budget(f"{case}, {count:,.0f} objects: peak memory", "MB", peak, 1000)


def large_store(threads: int) -> Iterator[Budget]:
    images, steps = plane(2048 + _PLANES_IN_8_GB, "uint16"), ["white_tophat:radius=1x5x5"]
    (short, small, _), (long, large, _) = (
        _job(planes, images, steps, workers=threads)
        for planes in (_PLANES_IN_8_GB // 10, _PLANES_IN_8_GB)
    )
    case = "8.4 GB OME-Zarr, 3-D top-hat"
    yield Budget(f"{case}: peak memory, in a job of {long:.0f} s", "MB", large, 1000)
    yield Budget(f"{case}: time over that for a tenth of it", "×", long / short, 12)
    yield Budget(f"{case}: memory over that for a tenth of it", "×", large / small, 1.2)
