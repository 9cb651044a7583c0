"""Kanungo, Haralick and Zhuang (1990)."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from definitions import minkowski_sum, offsets_of, offsets_of_chain
from hypothesis import given
from hypothesis import strategies as st
from skimage import morphology

from morphchain.decomposition import BCode
from morphchain.decomposition.bcodes import BASIS

STEPS = np.array([(0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1)])


@cache
def closed_codes(longest):
    lengths = np.array(list(product(range(longest + 1), repeat=8)))
    return [tuple(row) for row in lengths[~(lengths @ STEPS).any(axis=1)].tolist()]


def polygon(code):
    """The pixels to the left of, or on, every side."""
    vertices = code.start + np.cumsum(STEPS * np.array(code.lengths)[:, None], axis=0)
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    cells = np.argwhere(np.ones(high - low + 1)) + low
    for vertex, (dy, dx) in zip(vertices, STEPS, strict=True):
        cells = cells[(cells - vertex) @ (-dx, dy) >= 0]
    return set(map(tuple, cells.tolist()))


@pytest.mark.slow
def test_every_code_with_sides_up_to_4():
    assert len(closed_codes(4)) == 4725
    for lengths in closed_codes(4):
        code = BCode((2, -1), lengths)
        expected = polygon(code)
        assert offsets_of(code.to_footprint()) == expected
        assert offsets_of_chain(code.decompose()) == expected
        assert tuple(np.dot(code.basis_counts(), BASIS)) == lengths  # equation 5
        assert BCode.from_footprint(code.to_footprint()) == code


def test_dilation_and_erosion_of_all_small_pairs():
    codes = [BCode((1, 2), lengths) for lengths in closed_codes(1) + list(BASIS[8:12])]
    chequerboards = 0
    for a, b in product(codes, repeat=2):
        total = minkowski_sum([polygon(a), polygon(b)])
        if {a.lengths, b.lengths} == {BASIS[1], BASIS[3]}:
            chequerboards += 1
            with pytest.raises(ValueError, match="chequerboard"):
                a.dilate(b)
        else:
            assert polygon(a + b) == total
            assert (a + b).erode(b) == a
    assert chequerboards == 2


def codes(longest):
    start = st.tuples(st.integers(-5, 5), st.integers(-5, 5))
    return st.builds(BCode, start, st.sampled_from(closed_codes(longest)))


@pytest.mark.slow
def test_erosion_is_where_the_other_fits():
    rng, empty = np.random.default_rng(0), 0
    for _ in range(1500):
        a, b = (BCode((1, 0), closed_codes(n)[rng.integers(len(closed_codes(n)))]) for n in (4, 2))
        inside = polygon(a)
        expected = set.intersection(*({(y - v, x - u) for y, x in inside} for v, u in polygon(b)))
        eroded = a.erode(b)
        assert (set() if eroded is None else polygon(eroded)) == expected
        empty += eroded is None
    assert 50 < empty < 1000


@given(codes(2), st.integers(0, 4))
def test_n_fold_dilation(code, n):
    assert polygon(code.n_fold(n)) == minkowski_sum([polygon(code)] * n)


def test_sizes_far_beyond_any_array():
    octagon = BCode.from_footprint(morphology.octagon(3, 2))
    assert (10**30 * octagon).erode(octagon) == octagon * (10**30 - 1)
    with pytest.raises(ValueError, match="too large"):
        (octagon * 10**9).decompose()


def test_a_diamond_takes_k13():
    counts = BCode.from_footprint(morphology.diamond(5)).basis_counts()
    assert counts == (0, 4, 0, 4, 0, 0, 0, 0, 0, 0, 0, 0, 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: BCode.from_footprint(morphology.disk(3)), "not restricted convex"),
        (lambda: BCode.from_footprint([[1, 0, 1]]), r"not restricted convex.*\[0, 1\]"),
        (lambda: BCode.from_footprint(np.ones(3)), "must be 2-D"),
        (lambda: BCode.from_footprint(np.zeros((3, 3))), "empty"),
        (lambda: BCode((0, 0), (1, 0, 0, 0, 0, 0, 0, 0)), "do not close"),
        (lambda: BCode((0, 0), (-1, 0, 0, 0, -1, 0, 0, 0)), "0 or more"),
        (lambda: BCode((0, 0), (1, 1)), "8 integers"),
        (lambda: BCode((0, 0), BASIS[0]).n_fold(-1), "0 or more"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
