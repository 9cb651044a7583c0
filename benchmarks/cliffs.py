"""Inputs that might be far slower than their neighbours, as time a pixel over that of 2048²."""

from collections.abc import Iterator
from functools import partial
from math import inf
from typing import Any

import numpy as np
from skimage.morphology import disk

import morphchain
from benchmarks.images import plane
from benchmarks.measuring import Budget, best_times

_MODES = ("constant", "nearest", "mirror", "wrap", "ignore")


def cliffs(threads: int) -> Iterator[Budget]:
    square = plane(2048, "uint16")

    def erosion(image: Any, radius: int = 10, **options: Any) -> Any:
        # Into an `out`: the system's time to map a large fresh array is not the filter's.
        out = options.pop("out") if "out" in options else np.ones_like(image)
        options = {"out": out, "workers": threads, "device": "cpu"} | options
        return partial(morphchain.erosion, image, disk(radius), **options)

    def compared(
        case: str, image: Any, limit: float = inf, usual: Any = square, **options: Any
    ) -> Budget:
        radius = options.pop("radius", 10)
        ours, theirs = best_times(
            erosion(image, radius, **options), erosion(usual, radius), rounds=4
        )
        return Budget(
            f"{case}, disk({radius})", "×", ours / image.size / theirs * usual.size, limit
        )

    for tiles in (4, 10):
        large = np.tile(square, (tiles, tiles))
        for radius in (1, 25):
            yield compared(f"{2048 * tiles}²", large, 1.5, radius=radius)
    del large
    yield compared("odd width, 2048x2047", square[:, 1:].copy())
    yield compared("tall and thin, 131072x32", square.reshape(-1, 32))
    yield compared("wide and flat, 32x131072", square.reshape(32, -1))
    yield compared("4,096 planes of 32²", square.reshape(-1, 32, 32), 2, axes=(1, 2), radius=3)
    yield compared("Fortran order", np.asfortranarray(square))
    yield compared("every other column", np.tile(square, 2)[:, ::2])
    yield compared("big-endian", square.astype(">u2"))
    yield compared("3 channels last", np.dstack([square] * 3), 1.5, channel_axis=-1)
    colour, gray = np.dstack([plane(2048, "uint8")] * 3), plane(2048, "uint8")
    yield compared("uint8, 3 channels last", colour, 1.5, usual=gray, channel_axis=-1)
    yield max(
        (compared(f"slowest border, {m}", square, mode=m) for m in _MODES), key=lambda b: b.measured
    )
    holes = (floats := plane(2048, "float32")).copy()
    holes[::7, ::11] = np.nan
    yield compared("float32 with NaN", holes, usual=floats)
    yield compared(f"1 thread for {threads}", square, workers=1, radius=25)

    yield compared(f"1 thread for {threads}", square, workers=1, radius=3)

    out = square.copy()
    calls = [erosion(square, radius, out=out) for radius in range(1, 101)]
    times = np.array(best_times(*calls, rounds=3))
    steps = times[1:-1] / np.maximum(times[:-2], times[2:])
    worst = f"radii 1 to 100: disk({steps.argmax() + 2}) over the slower of its neighbours"
    yield Budget(worst, "×", steps.max())
    yield Budget("disk(100) over disk(50)", "×", times[99] / times[49])
