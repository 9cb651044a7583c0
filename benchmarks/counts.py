"""What can be counted of the CUDA kernels with no GPU: in emulation, and by the compiler."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from skimage.morphology import disk

import morphchain
from benchmarks.images import plane
from benchmarks.measuring import Budget
from morphchain.engines.cuda import layout, runtime

sys.path.append(str(Path(__file__).parents[1] / "tests"))

# Counting is slow. This is the share of 2048² that each of 80 multiprocessors gets, and so the
# same tiles: the smaller they are, the more of them is halo.
_SIDE, _MULTIPROCESSORS = 1024, 20
_ARCHITECTURES = (75, 86, 90, 120)
_CASES = (
    ("uint16", "erosion", "3x3", 1.2),
    ("uint16", "erosion", "disk(25)", 3),
    ("uint16", "white_tophat", "disk(25)", 6),
    ("uint8", "erosion", "3x3", 1.2),
    ("float32", "erosion", "3x3", 1.2),
)


def emulated(_: int) -> Iterator[Budget]:
    from emulator import emulated_gpus, stand_in

    footprints = {"3x3": np.ones((3, 3)), "disk(25)": disk(25)}
    everything = []
    with emulated_gpus() as machine:
        machine.multiprocessors, machine.counts = _MULTIPROCESSORS, []
        for dtype, name, shape, limit in _CASES:
            image, function = plane(_SIDE, dtype), getattr(morphchain, name)
            result = function(stand_in.asarray(image), footprints[shape]).get()
            np.testing.assert_array_equal(result, function(image, footprints[shape], device="cpu"))
            moved = 32 * sum(counts.global_sectors for counts in machine.counts)
            case = f"global traffic over one read and one write: {dtype} {name}, {shape}"
            yield Budget(case, "×", moved / (2 * image.nbytes), limit)
            everything += machine.counts
            machine.counts = []

        def total(name: str) -> int:
            return sum(getattr(counts, name) for counts in everything)

        used = total("global_bytes") / (32 * total("global_sectors"))
        yield Budget("of those bytes, fetched and not used", "%", 100 * (1 - used))
        narrow = total("narrow_requests") / total("global_requests")
        yield Budget("of those requests, narrower than a word", "%", 100 * narrow)
        yield Budget(
            f"bank conflicts in {total('shared_requests'):,} requests", "", total("conflicts"), 0
        )
        yield Budget("most shared memory a block", "KiB", machine.most_shared_bytes / 1024, 48)

        machine.counts, image = None, stand_in.asarray(plane(64, "uint16"))
        morphchain.erosion(image)
        waits, compilations = machine.waits, machine.compilations
        for radius in range(1, 51):
            morphchain.white_tophat(image, disk(radius))
        yield Budget("waits for the GPU in 50 top-hats by new disks", "", machine.waits - waits, 0)
        yield Budget("compilations in those", "", machine.compilations - compilations, 0)
    yield Budget(
        "most shared-memory words that one launch reads", "billion", layout._READS_A_LAUNCH / 1e9
    )


def compiled(_: int) -> Iterator[Budget]:
    from test_nvrtc import compile_with_nvrtc

    for architecture in _ARCHITECTURES:
        sources = (runtime.source(np.dtype(dtype)) for dtype in runtime.PIXEL_KINDS)
        report = "".join(compile_with_nvrtc(source, architecture)[1] for source in sources)
        local = sum(map(int, re.findall(r"(\d+) bytes (?:stack frame|spill)", report)))
        registers = max(map(int, re.findall(r"Used (\d+) registers", report)))
        case = f"sm_{architecture}: spills and local memory, with up to {registers} registers"
        yield Budget(case, "bytes", local, 0)
