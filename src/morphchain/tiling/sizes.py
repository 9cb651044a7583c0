"""Chooses how large a tile or a strip is."""

from collections.abc import Callable, Sequence
from math import prod

from morphchain.program.line import round_up

_TOO_LARGE = 1e40


def choose_size(shape: Sequence[int], cost: Callable[[Sequence[int], int], float]) -> list[int]:
    """The tile with the lowest `cost(tile, number of tiles)` on a greedy path of finer cuts."""

    def finer(tile: list[int], axis: int) -> list[int]:
        count = -(-shape[axis] // tile[axis])
        size = min(-(-shape[axis] // (count + 1 + count // 3)), tile[axis] - 1)
        return [*tile[:axis], size, *tile[axis + 1 :]]

    def priced(tile: list[int]) -> tuple[float, list[int]]:
        return cost(tile, prod(-(-n // size) for n, size in zip(shape, tile, strict=True))), tile

    best = current = priced(list(shape))
    while current[0] < 2 * best[0] and max(current[1]) > 1:
        tile = current[1]
        current = min(priced(finer(tile, axis)) for axis, size in enumerate(tile) if size > 1)
        best = min(best, current)
    return best[1]


def padded_size(tile: Sequence[int], reach: Sequence[int], shape: Sequence[int]) -> int:
    return prod(min(n + 2 * far, size) for n, far, size in zip(tile, reach, shape, strict=True))


def tile_for(
    shape: Sequence[int], reach: Sequence[int], unit: Sequence[int], wanted: int, most: int
) -> list[int]:
    """A multiple of `unit` that with its halo has about `wanted` pixels.

    It has more, up to `most`, rather than be nearly all halo; and more than that only if it must.
    """
    touched = list(map(round_up, reach, unit))  # files are read in whole units too

    def in_pixels(units: Sequence[int]) -> list[int]:
        return [min(n * each, size) for n, each, size in zip(units, unit, shape, strict=True)]

    def cost(units: Sequence[int], count: int) -> float:
        held = padded_size(tile := in_pixels(units), reach, shape)
        work = count * (held + padded_size(tile, touched, shape) + wanted / 8)
        return work * max(held / wanted, 1) ** 0.75 if held <= most else _TOO_LARGE * held

    counts = [-(-size // each) for size, each in zip(shape, unit, strict=True)]
    return in_pixels(choose_size(counts, cost))
