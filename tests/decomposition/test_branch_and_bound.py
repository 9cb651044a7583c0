"""Hashimoto, Barrera and Ferreira (1999)."""

import _thread
import threading
from functools import cache
from itertools import count

import numpy as np
import pytest
from definitions import minkowski_sum, offsets_of, offsets_of_chain
from skimage.morphology import diamond, disk, octagon

from morphchain.decomposition import Chain, find_chain, tree_search
from morphchain.decomposition.branch_and_bound import (
    Shape,
    elementary_factors,
    invariant_sequence,
    projection,
)
from morphchain.geometry.hull import hull_edges


def checked(footprint, **keywords):
    found = find_chain(footprint, **keywords)
    assert (found.chain is not None) == (found.status in ("optimal", "feasible"))
    if found.chain:
        assert offsets_of_chain(found.chain) == offsets_of(footprint)
        assert np.array_equal(found.chain.to_footprint(), footprint)
    return found


def random_sum(length, seed):
    rng = np.random.default_rng(seed)
    drawn = (rng.random((3, 3)) < rng.uniform(0.2, 0.7) for _ in count())
    factors = (factor for factor in drawn if factor.sum() > 1)
    return Chain([next(factors) for _ in range(length)]).to_footprint()


def test_there_are_399_elementary_factors():
    assert len(elementary_factors()[0]) == 399


def test_tables_1_and_2_disks():
    found = {radius: checked(disk(radius)) for radius in range(1, 51)}
    assert {radius: len(f.chain) for radius, f in found.items() if f.chain} == {1: 1, 2: 2, 4: 4}
    assert {f.status for f in found.values()} == {"optimal", "impossible"}
    assert "hull steps along" in found[25].reason


def multiplicities(mask):
    counts = invariant_sequence(Shape(mask), projection(hull_edges(mask)), tree_search.Clock(60))
    return dict(zip(map(tuple, elementary_factors()[0]), counts.tolist(), strict=True))


@pytest.mark.parametrize("mask", [disk(4) > 0, random_sum(4, 1), np.ones((2, 7), bool)])
def test_invariant_sequence_follows_its_definition(mask):
    shape = offsets_of(mask)

    def is_invariant(points):
        places = set.intersection(*({(y - v, x - u) for y, x in shape} for v, u in points))
        return minkowski_sum([places, points]) == shape

    for factor, multiplicity in multiplicities(mask).items():
        assert is_invariant(minkowski_sum([factor] * multiplicity))
        assert not is_invariant(minkowski_sum([factor] * (multiplicity + 1)))


@cache
def shortest_lengths(side):
    """Of every decomposable shape within a square, by breadth-first enumeration."""
    subsets = [[(n // 3, n % 3) for n in range(9) if bits >> n & 1] for bits in range(1, 512)]
    factors = [f for f in subsets if len(f) > 1 and not np.min(f, axis=0).any()]
    sized = [(*np.max(f, axis=0).tolist(), [y * 8 + x for y, x in f]) for f in factors]
    lengths, frontier = {1: 0}, [(0, 0, 1)]
    for height, width, bits in frontier:
        for tall, wide, shifts in sized:
            if height + tall < side and width + wide < side:
                total = 0
                for shift in shifts:
                    total |= bits << shift
                if total not in lengths:
                    lengths[total] = lengths[bits] + 1
                    frontier.append((height + tall, width + wide, total))
    return lengths


def agrees_with_enumeration(mask, side):
    cells = np.argwhere(mask)
    expected = shortest_lengths(side).get(sum(1 << int(n) for n in (cells - cells.min(0)) @ (8, 1)))
    found = checked(mask)
    assert found.status == ("impossible" if expected is None else "optimal")
    assert expected is None or len(found.chain) == expected
    return expected


def unpacked(bits, side):
    return np.array([[bits >> (8 * y + x) & 1 for x in range(side)] for y in range(side)], bool)


@pytest.mark.slow
def test_against_exhaustive_enumeration():
    rng, lengths, seen = np.random.default_rng(0), shortest_lengths(5), set()
    for length in set(lengths.values()):
        alike = [bits for bits in lengths if lengths[bits] == length]
        for index in rng.permutation(len(alike))[:60]:
            mask = unpacked(alike[index], 5)
            seen.add(agrees_with_enumeration(mask, 5))
            mask[tuple(rng.integers(5, size=2))] ^= True  # a near miss is hardest to disprove
            seen.add(agrees_with_enumeration(mask, 5) if mask.any() else 0)
    assert seen == {None, *lengths.values()}


@pytest.mark.parametrize("footprint", [octagon(30, 29), np.tri(88), diamond(43), np.ones((3, 88))])
def test_proposition_28_convex_shapes_meet_the_lower_bound(footprint):
    found = checked(footprint, time_limit=120)
    assert (found.status, len(found.chain)) == ("optimal", max(footprint.shape) // 2)


@pytest.mark.parametrize("seed", range(4))
def test_random_sums(seed):
    assert checked(random_sum(35, seed), first=True, time_limit=120).status == "feasible"
    found = checked(random_sum(10, seed), time_limit=120)
    assert found.status == "optimal"
    assert len(found.chain) <= 10


def test_running_out_of_time_is_never_a_proof(monkeypatch):
    """Stops the clock after each possible number of readings."""
    footprint = random_sum(7, 317)  # one of the few whose first chain is not the shortest
    statuses = []
    for limit in (int(1.3**n) for n in count()):
        readings = count()
        monkeypatch.setattr(tree_search, "monotonic", lambda r=readings: next(r) * 100.0)
        statuses.append(checked(footprint, time_limit=limit * 100.0).status)
        if statuses[-1] == "optimal":
            break
    assert list(dict.fromkeys(statuses)) == ["unknown", "feasible", "optimal"]


def test_ctrl_c_stops_a_search():
    interrupt = threading.Timer(0.2, _thread.interrupt_main)
    interrupt.start()
    with pytest.raises(KeyboardInterrupt):
        find_chain(octagon(401, 300), time_limit=60)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"footprint": np.ones((3, 3, 3))}, "must be 2-D"),
        ({"footprint": np.zeros((3, 3))}, "empty"),
        ({"footprint": np.ones((1, 2000))}, "too large"),
        ({"footprint": np.ones((3, 3)), "time_limit": -1}, "time_limit"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        find_chain(**arguments)
