"""Camps, Kanungo and Haralick (1992)."""

from functools import cache
from itertools import product

import definitions
import numpy as np
import pytest
from examples import assert_same, noise
from hypothesis import given
from hypothesis import strategies as st

import morphchain as mc
from morphchain.decomposition import GrayChain, find_gray_chain
from morphchain.planning.heights import decompose_heights

NONE = -np.inf


def dilated(a, b):
    total = {}
    for (p, height), (q, rise) in product(a.items(), b.items()):
        at = tuple(x + y for x, y in zip(p, q, strict=True))
        total[at] = max(total.get(at, NONE), height + rise)
    return total


def checked(heights, points=2, **keywords):
    heights = np.array(heights, float)
    found = find_gray_chain(heights, points=points, **keywords)
    assert (found.chain is not None) == (found.status in ("optimal", "feasible"))
    if found.chain:
        total = {found.chain.shift: found.chain.height}
        for factor in found.chain.factors:
            assert len(factor) <= points
            assert factor[(0,) * heights.ndim] == max(factor.values()) == 0  # theorem 4.1
            total = dilated(total, factor)
        centre = (np.array(heights.shape) - 1) // 2
        expected = {tuple(at - centre): heights[tuple(at)] for at in np.argwhere(heights > NONE)}
        assert total == pytest.approx(expected)
        np.testing.assert_allclose(found.chain.to_heights(), heights, atol=1e-9)
    return found


def test_the_papers_example():
    found = checked([1, 5, 4, 3, 4, 3, 2])
    assert found.status == "optimal"
    others = sorted(min(factor.items(), key=lambda item: item[1]) for factor in found.chain.factors)
    assert others == [((-1,), -4), ((1,), -1), ((1,), -1), ((3,), -1)]
    assert (found.chain.shift, found.chain.height) == ((1 - 3,), 5)  # x = 1; the centre is x = 3


@cache
def shortest_lengths(points, width, steepest):
    """Of all profiles that start at height 0, by breadth-first enumeration of integer factors."""
    rises = [None, *range(-steepest, steepest + 1)]
    tails = [t for t in product(rises, repeat=width) if 0 < sum(h is not None for h in t) < points]
    factors = [{(x,): h for x, h in enumerate((0, *tail)) if h is not None} for tail in tails]
    factors = [(max(factor)[0], factor) for factor in factors]
    lengths, frontier = {(0,): 0}, [((0,), {(0,): 0})]
    for profile, table in frontier:
        for total in (dilated(table, f) for span, f in factors if len(profile) + span <= width + 1):
            key = tuple(total.get((x,), NONE) for x in range(max(total)[0] + 1))
            if key not in lengths:
                lengths[key] = lengths[profile] + 1
                frontier.append((key, total))
    return lengths


@pytest.mark.slow
@pytest.mark.parametrize("points", [2, 3])
def test_against_exhaustive_enumeration(points):
    # No useful rise in a factor exceeds the profile's range, which is 3.
    lengths, seen = shortest_lengths(points, 4, 3), set()
    for *middle, last in product(*[[NONE, -2, -1, 0, 1]] * 3, [-2, 0, 1]):
        found, expected = checked((0, *middle, last), points), lengths.get((0, *middle, last))
        assert found.status == ("impossible" if expected is None else "optimal")
        assert expected is None or len(found.chain) == expected
        seen.add(expected)
    assert seen >= {None, 1, 2}


offsets = st.tuples(st.integers(-2, 2), st.integers(-2, 2)).filter(any)


@pytest.mark.slow
@given(st.lists(st.tuples(offsets, st.integers(-9, 3)), max_size=6), st.sampled_from([1, 0.1]))
def test_random_sums_in_the_plane(pairs, unit):
    given = GrayChain([{(0, 0): 0, offset: rise * unit} for offset, rise in pairs], (1, 0), 4)
    found = checked(given.to_heights(), time_limit=120)
    assert found.status == "optimal"
    assert len(found.chain) <= len(pairs)


def test_three_point_factors_in_the_plane():
    triangles = [{(0, 0): 0, (0, 1): -1, (1, 0): -2}, {(0, 0): 0, (1, 1): -1, (1, -1): 0}]
    heights = GrayChain(triangles, (0, 0)).to_heights()
    assert checked(heights).status == "impossible"
    found = checked(heights, 3)
    assert (found.status, len(found.chain)) == ("optimal", 2)


Y, X = np.ogrid[-20:21, -20:21]


@pytest.mark.parametrize(
    ("heights", "points", "length"),
    [
        (-(X[0] ** 2), 2, 40),
        (np.sqrt(400 - X[0] ** 2), 2, 40),
        (-abs(X[0]), 2, 10),
        (np.zeros(64), 2, 6),
        (-(X**2 + Y**2) / 7, 2, 80),
        (-(X**2 + Y**2), 3, 40),
        (-abs(X) - Y**2, 2, 50),
        (np.add.outer([0, NONE, 3], -(X[0] ** 2)), 2, 41),
        ([[5.5]], 2, 0),
    ],
)
def test_closed_forms_need_no_time(heights, points, length):
    found = checked(heights, points, time_limit=0)
    assert (found.status, len(found.chain)) == ("optimal", length)


def test_a_search_that_is_cut_short_proves_nothing():
    assert checked([1, 5, 4, 3, 4, 3, 2], time_limit=0).status == "unknown"
    assert checked(np.zeros(27), 3, time_limit=0).status == "feasible"
    assert checked([0, -0.3, -7.1, 0.2], 3).status == "unknown"  # real heights cannot be listed


def test_a_ball_has_no_chain():
    squares = 25.0 - X[:, 15:26] ** 2 - Y[15:26] ** 2
    assert checked(np.where(squares >= 0, np.sqrt(abs(squares)), NONE)).status == "impossible"


@pytest.mark.parametrize("dtype", ["u1", "i4", "f8"])
def test_a_gray_chain_as_structure(run, dtype):
    chain = GrayChain([{(0, 0): 0, (1, 2): -3}] * 5 + [{(0, 1): 2, (1, -1): -60}], (-2, -4), 9)
    image = noise((25, 31), "u1").astype(dtype)
    for name, mode in [("erosion", "ignore"), ("opening", "nearest")]:
        expected = definitions.with_heights(name, image, chain.to_heights(), mode)
        assert_same(run(getattr(mc, name), image, structure=chain, mode=mode), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("heights", "method", "most"),
    [
        (-(X**2 + Y**2), "separable sum", 80),
        (-3 * abs(X[0]), "gray chain", 10),
        (np.floor(np.sqrt(np.maximum(400 - X**2 - Y**2, 0))), "level sets", 330),
        (-(X**2 + Y**2) / 7, "equal rows", 900),
        (np.full((9, 9), 2.5), "separable: chords, chords", 8),
    ],
)
def test_heights_are_decomposed_where_that_is_exact_and_cheaper(heights, method, most):
    plan = mc.explain(structure=heights)
    assert plan.method == method
    assert plan.comparisons <= most


def test_the_planner_searches_only_for_a_large_image():
    heights = np.array([1.0, 5, 4, 3, 4, 3, 2])
    assert decompose_heights(heights, True).recipe.comparisons > 4
    assert decompose_heights(heights, True, comparison_seconds=5).recipe.comparisons == 4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: find_gray_chain([0, np.nan]), "heights holds NaN"),
        (lambda: find_gray_chain([NONE]), "heights is empty"),
        (lambda: find_gray_chain(np.ones((2, 2, 2))), "1-D or 2-D"),
        (lambda: find_gray_chain(np.ones((600, 600))), "too large"),
        (lambda: find_gray_chain([0, 1], points=1), "points must be 2 or more"),
        (lambda: GrayChain([{0: np.nan}], (0,)), "NaN"),
        (lambda: GrayChain([{0: 0}], (0, 0)), "an offset must be 2 integers"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
