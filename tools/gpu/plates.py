"""Times `morphchain count` on whole plates with each device, from its start to its exit."""

import os
import subprocess
import sys
import time
from pathlib import Path
from shutil import rmtree
from tempfile import TemporaryDirectory
from typing import NamedTuple

import tifffile

from benchmarks.images import field_of_nuclei

_WELLS = [f"{row}{column:02}" for row in "ABCDEFGH" for column in range(1, 13)]


class Plate(NamedTuple):
    """A plate with the fields of the benchmark's `host` suite, and the cores that count it."""

    name: str
    zoom: int
    codec: str | None
    sites: int  # of each well
    workers: int | None


_PLATES = (
    Plate("few nuclei, uncompressed", zoom=4, codec=None, sites=8, workers=None),
    Plate("many nuclei, LZW", zoom=1, codec="LZW", sites=8, workers=None),
    Plate("few nuclei, uncompressed", zoom=4, codec=None, sites=1, workers=2),
)


def _write(plate: Plate, folder: Path, side: int) -> list[Path]:
    """Write a plate. Its files are links to one, so no time goes to reading a disk."""
    folder.mkdir()
    names = [f"plate_{well}_s{site + 1}.tif" for well in _WELLS for site in range(plate.sites)]
    first, *others = files = [folder / name for name in names]
    tifffile.imwrite(first, field_of_nuclei(side, plate.zoom), compression=plate.codec)
    for other in others:
        os.link(first, other)
    return files


def _seconds(inputs: Path, output: Path, device: str, workers: int | None) -> float:
    """Time the command in a process of its own, and remove what it has written."""
    command = [sys.executable, "-m", "morphchain", "count", str(inputs), "-q", "-o", str(output)]
    command += ["--device", device, *(["--workers", str(workers)] if workers else [])]
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - start
    rmtree(output)
    return seconds


def main(side: int) -> None:
    print(f"| count of {side} x {side}, seconds | Fields | Cores | CPU | GPU |")
    print("|---|--:|--:|--:|--:|")
    for plate in _PLATES:
        with TemporaryDirectory() as temporary:
            inputs = Path(temporary, "plate")
            output = Path(temporary, "output")
            files = _write(plate, inputs, side)
            cells = [plate.name, len(files), plate.workers or len(os.sched_getaffinity(0))]
            for device in ("cpu", "cuda"):
                _seconds(files[0], output, device, plate.workers)  # This one compiles.
                cells.append(f"{_seconds(inputs, output, device, plate.workers):.1f}")
        print("| " + " | ".join(map(str, cells)) + " |")


if __name__ == "__main__":
    main(side=int(sys.argv[1]))
