import examples
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import morphology
from skimage.morphology import ball, diamond, disk

from morphchain import explain
from morphchain.geometry.bitsets import rebuild
from morphchain.geometry.recipe import Recipe, points
from morphchain.planning import planner
from morphchain.planning.planner import decompose
from morphchain.program.costs import backlog
from morphchain.program.fusion import for_streaming, fused
from morphchain.program.table import Op, Stencil


def offsets(recipe):
    """What a recipe builds, with plain sets."""
    shapes = [{(0,) * recipe.ndim}]
    for union in recipe.unions:
        moved = (np.array(list(shapes[term.source])) + term.offset for term in union)
        shapes.append({tuple(point) for part in moved for point in part.tolist()})
    return shapes[-1]


@given(examples.dimensions.flatmap(lambda n: examples.footprints(n, {1: 99, 2: 30}.get(n))))
def test_every_form_of_a_plan_builds_the_footprint(mask):
    recipe = decompose(mask).recipe
    for form in (recipe, recipe.reversed(), for_streaming(recipe)):
        assert offsets(form) == set(points(mask))
    assert recipe.reversed().comparisons <= recipe.comparisons < mask.sum()


@st.composite
def wide_shapes(draw):
    """Sparse, large or squashed, as footprints in real units are."""
    ndim = draw(st.sampled_from([2, 3]))
    shape = draw(st.tuples(*[st.integers(1, 90 if ndim == 2 else 42)] * ndim))
    rng, kind = np.random.default_rng(draw(examples.seeds)), draw(st.integers(0, 3))
    mask, ends = np.zeros(shape, bool), rng.integers(0, shape, (draw(st.integers(1, 9)), ndim))
    if kind == 0:
        ends = np.linspace([0] * ndim, np.subtract(shape, 1), max(shape)).round().astype(int)
    elif kind == 1:
        squares = sum(np.ix_(*(((np.arange(n) - n // 2) / max(n // 2, 1)) ** 2 for n in shape)))
        return squares <= draw(st.sampled_from([1, 1.0001, 1.002, 1.02]))
    elif kind == 2:
        mask[(0,) * ndim] = mask[(-1,) * ndim] = True
    mask[tuple(ends.T)] = True
    return mask


@given(wide_shapes())
def test_sparse_large_and_squashed_shapes_are_planned(mask):
    built, corner = rebuild(decompose(mask).recipe)
    assert {*map(tuple, (np.argwhere(built) + corner).tolist())} == set(points(mask))


def test_every_disk_is_exact_and_cheap():
    for radius in range(1, 61):
        recipe = decompose(disk(radius) > 0).recipe
        assert radius > 30 or offsets(recipe) == set(points(disk(radius)))
        assert recipe.comparisons <= 5 * radius ** (2 / 3)


@pytest.mark.parametrize(
    ("footprint", "most"),
    [
        (disk(10), 20),
        (disk(25), 30),
        (disk(50), 46),
        (disk(100), 70),
        (diamond(20), 13),
        (diamond(20, decomposition="sequence"), 13),
        ([(np.ones((3, 3)), 500)], 20),
        (np.ones((31, 31)), 10),
        (np.ones((40, 40, 40)), 18),
        (np.stack([disk(10)] * 8), 23),
        (ball(5), 35),
        (ball(15), 200),
        (examples.ring(20), 45),
        (examples.line(26, 45), 10),
        (np.ones((1, 1)), 0),
    ],
)
def test_comparisons(footprint, most):
    assert explain(footprint).comparisons <= most


@pytest.mark.slow
def test_a_huge_disk_is_planned():
    assert explain(disk(1000)).comparisons < 3000


def test_a_ball_holds_back_only_the_planes_of_its_input():
    unions = for_streaming(decompose(ball(10) > 0).recipe).unions
    steps = fused([Stencil(Op.MIN, union) for union in unions])
    assert backlog([step.terms for step in steps])[0] == 20


def test_a_wrong_plan_never_runs(monkeypatch):
    wrong = planner.Candidate("wrong", Recipe.chain([[(0, 0), (2, 2)]]))
    monkeypatch.setattr(planner, "_cheapest", lambda *_: wrong)
    with pytest.raises(RuntimeError, match="not the footprint"):
        decompose(np.eye(3, dtype=bool))


def test_printed_plan():
    assert str(explain(np.ones((1, 3)))).splitlines() == [
        "footprint    1x3, 3 points",
        "method       chords",
        "comparisons  2 a pixel",
        "  s1 = min(image, image[0, 1])",
        "  s2 = min(s1[0, -1], s1)",
    ]
    assert "more steps" in str(explain(ball(15)))
    assert "border(s1)" in str(explain(morphology.disk(7, decomposition="sequence")))
