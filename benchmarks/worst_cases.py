"""How the operations on objects grow with the image, on the inputs that are hardest for them."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from math import log
from typing import Any

import numpy as np

import morphchain
from benchmarks.measuring import Budget, best_times

_SIDES = 1024, 4096
# n log n, and twice that because only the smaller image fits into the cache.
_GROWTH = 2 * (_SIDES[1] / _SIDES[0]) ** 2 * log(_SIDES[1]) / log(_SIDES[0])


def _spiral(side: int) -> Any:
    """One path, a pixel wide, that winds from the corner to the middle."""
    y, x = np.ogrid[:side, :side]
    ring = np.minimum(np.minimum(y, side - 1 - y), np.minimum(x, side - 1 - x))
    return (ring % 2 == 0) ^ ((y == x + 1) & (x < side // 2 - 1))


_IMAGES: dict[str, Callable[[int], Any]] = {
    "spiral": lambda side: _spiral(side) * np.uint16(40000),
    "checkerboard": lambda side: np.indices((side, side), np.uint16).sum(0, np.uint16) % 2 * 40000,
    "white noise": lambda side: np.random.default_rng(0).integers(0, 1 << 16, (side, side), "u2"),
    "plateau": lambda side: np.pad(np.full((side - 1,) * 2, 40000, np.uint16), (0, 1)),
}


def _calls(image: Any) -> dict[str, Callable[..., Any]]:
    mask, seed, markers = image > 32767, np.zeros_like(image), np.zeros(image.shape, np.int32)
    seed[0, 0], markers[0, 0], markers[-2, -2] = image[0, 0], 1, 2
    return {
        "label": partial(morphchain.label, mask, connectivity=1),
        "remove_small_objects": partial(morphchain.remove_small_objects, mask),
        "binary_fill_holes": partial(morphchain.binary_fill_holes, mask),
        "distance_transform_edt": partial(morphchain.distance_transform_edt, mask),
        "reconstruction": partial(morphchain.reconstruction, seed, image),
        "h_maxima": partial(morphchain.h_maxima, image, 20000),
        "local_maxima": partial(morphchain.local_maxima, image),
        "watershed": partial(morphchain.watershed, image, markers),
        "split_objects": partial(morphchain.split_objects, mask),
    }


def worst_cases(threads: int) -> Iterator[Budget]:
    """For each operation, its worst figure on any of the images."""
    growths: dict[str, dict[str, float]] = {}
    peaks: dict[str, dict[str, float]] = {}
    for kind, make in _IMAGES.items():
        small, large = (_calls(make(side)) for side in _SIDES)
        for name in small:
            calls = [partial(one[name], workers=threads) for one in (small, large)]
            calls[0]()
            short, long = best_times(*calls, rounds=2)
            growths.setdefault(name, {})[kind] = long / short
            peaks.setdefault(name, {})[kind] = _working_bytes(calls[1]) / _SIDES[1] ** 2
    for figures, what, unit, limit in (
        (growths, "4096² against 1024²", "times", _GROWTH),
        (peaks, "memory beyond the output", "bytes a pixel", 16),
    ):
        for name, by_kind in figures.items():
            worst = max(by_kind, key=by_kind.__getitem__)
            yield Budget(f"{name}, {what}: {worst}", unit, by_kind[worst], limit)


def _working_bytes(call: Callable[[], Any]) -> int:
    tracemalloc.start()
    try:
        return int(-call().nbytes + tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()
