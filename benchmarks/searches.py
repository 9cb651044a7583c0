"""The search for 3×3 chains. Each figure is the slowest of its shapes."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import count, islice
from typing import Any

import numpy as np
from skimage.morphology import disk, octagon

from benchmarks.measuring import Budget, seconds
from morphchain.decomposition import BCode, Chain, find_chain


def _random_sums(length: int) -> Iterator[Any]:
    rng = np.random.default_rng(length)
    drawn = (rng.random((3, 3)) < rng.uniform(0.2, 0.7) for _ in count())
    factors = (factor for factor in drawn if factor.sum() > 1)
    return (Chain(islice(factors, length)).to_footprint() for _ in range(30))


def _convex_shapes() -> Iterator[Any]:
    yield from (np.ones((88, 88)), np.tri(88), octagon(30, 29))
    for cuts in np.random.default_rng(0).integers(0, 40, (10, 4)):
        sides = np.column_stack([87 - cuts - np.roll(cuts, 1), cuts])
        yield BCode((0, 0), tuple(sides.ravel().tolist())).to_footprint()


def _search(footprint: Any, statuses: set[str], first: bool = False) -> None:
    found = find_chain(footprint, first=first)
    assert found.status in statuses, found
    assert found.chain is None or np.array_equal(found.chain.to_footprint(), footprint)


def _slowest(footprints: Iterable[Any], status: str) -> float:
    search = partial(_search, statuses={status}, first=status == "feasible")
    return max(seconds(partial(search, footprint)) for footprint in footprints)


def searches(threads: int) -> Iterator[Budget]:
    verdicts = (partial(_search, disk(r), {"optimal", "impossible"}) for r in range(1, 51))
    yield Budget("verdicts for disks 1 to 50, together", "s", sum(map(seconds, verdicts)), 2)
    yield Budget("optimal chain, 13 convex 88x88", "s", _slowest(_convex_shapes(), "optimal"), 1)
    yield Budget("first chain, 30 sums of 35", "s", _slowest(_random_sums(35), "feasible"), 2)
    yield Budget("optimal chain, 30 sums of 10", "s", _slowest(_random_sums(10), "optimal"), 5)
