"""The language and its representations: Madeira, Barrera, Hirata and Hirata (1999)."""

from functools import reduce
from itertools import product
from operator import or_, rshift

import formulas
import numpy as np
import pytest
from dd.autoref import BDD
from hypothesis import assume, given
from skimage.morphology import diamond, disk

import morphchain as mc
from morphchain import operators as ops
from morphchain.diagrams import bases
from morphchain.operators.language import identity

BOX = np.ones((3, 3), bool)
small_twins = formulas.twins(2, longest=2, leaves=4)


def truth_table(twin, window):
    """The direct result for every way to fill the window, with ones elsewhere."""
    count = int(window.sum())
    results = []
    for bits in product([False, True], repeat=count):
        image = np.ones(window.shape, bool)
        image[window] = bits
        image = np.pad(image, 5, constant_values=True)
        results.append(twin.direct(image, "wrap", None)[tuple(n // 2 for n in image.shape)])
    return np.reshape(results, (2,) * count)


@given(small_twins)
def test_window_basis_and_diagram_follow_their_definitions(twin):
    operator, window = twin.operator, twin.operator.window
    assume(window.sum() <= 6)
    truth = truth_table(twin, window)
    assert all(np.diff(truth, axis=axis).any() for axis in range(truth.ndim))

    def holds(cube):
        return truth[tuple(slice(None) if cell is None else cell for cell in cube)].all()

    cubes = set(filter(holds, product([0, 1, None], repeat=truth.ndim)))
    widened = {
        c
        for c in cubes
        for i in range(len(c))
        if c[i] is not None and (*c[:i], None, *c[i + 1 :]) in cubes
    }
    found = {tuple(np.where(a == b, a * 1, None)[window]) for a, b in operator.basis()}
    assert found == cubes - widened

    diagram, cells = operator.bdd(), np.argwhere(window) - np.array(window.shape) // 2
    for bits in np.ndindex(truth.shape):
        pixel, row = dict(zip(map(tuple, cells.tolist()), bits, strict=True)), diagram.root
        while row > 1:
            variable, *children = diagram.table[row]
            row = children[pixel[diagram.variables[variable]]]
        assert row == truth[bits]
    assert ops.from_basis(operator.basis()).equivalent(operator)


@given(formulas.twins(2, longest=3, leaves=3))
def test_diagrams_equal_those_of_an_independent_library(twin):
    """dd builds the function from the basis, in our order. Its nodes' cofactors must be ours."""
    assume(twin.operator.window.sum() <= 12)
    diagram, manager = twin.operator.bdd(), BDD()
    manager.configure(reordering=False)
    manager.declare(*map(str, diagram.variables))
    function = manager.false
    for lower, upper in twin.operator.basis():
        fixed = np.argwhere(lower == upper)
        names = (str(tuple(at)) for at in (fixed - np.array(lower.shape) // 2).tolist())
        function |= manager.cube(dict(zip(names, lower[lower == upper].tolist(), strict=True)))

    rows = [manager.false, manager.true]
    for variable, low, high in diagram.table[2:]:
        rows.append(
            manager.ite(manager.var(str(diagram.variables[variable])), rows[high], rows[low])
        )
        assert rows[-1].level == variable
    assert rows[diagram.root] == function
    assert len({row.node for row in rows}) == len(diagram) + 2


def test_the_rules_and_the_diagram_give_one_basis():
    operator = thinning(2) | ops.erode(diamond(1)) >> ops.dilate([[1, 1]])
    formula = operator._formula
    assert bases.Rules().of(formula) == bases.prime_implicants(bases.diagram_of(formula))


def test_section_5_1_compositions_of_dilations():
    operator = ops.dilate(BOX) >> ops.dilate(BOX)
    assert operator.equivalent(ops.dilate(np.ones((5, 5))))
    assert not operator.equivalent(ops.dilate(disk(2)))
    plan = mc.explain(operator)
    assert (plan.conventional_cost, plan.bdd_cost) == (16, 25)
    assert [len(ops.erode(shape).bdd()) for shape in (diamond(1), BOX)] == [5, 9]


def test_section_5_2_median():
    operator = ops.median(BOX)
    assert (len(operator.basis()), len(operator.bdd())) == (126, 25)
    assert all(lower.sum() == 5 and upper.all() for lower, upper in operator.basis())
    plan = mc.explain(operator)
    assert (plan.conventional_cost, plan.bdd_cost) == (126 * 5 - 1, 9)
    assert len(ops.median(np.ones((7, 7))).bdd()) == 25 * 25


def thinning(turns):
    patterns = ops.rotations("000/x1x/111", 45)[:turns]
    return reduce(rshift, (identity & ~ops.hit_or_miss(pattern) for pattern in patterns))


@pytest.mark.parametrize(("turns", "window"), [(1, 7), (2, 13), (3, 23), (4, 33)])
def test_section_5_3_table_4(turns, window):
    plan = mc.explain(thinning(turns))
    assert (plan.conventional_cost, plan.bdd_cost) == (8 * turns, window)


def test_section_5_4_supremum_of_openings():
    lines = [np.ones((1, 5)), np.ones((5, 1)), np.eye(5), np.eye(5)[::-1]]
    operator = reduce(or_, (ops.erode(line) >> ops.dilate(line) for line in lines))
    plan = mc.explain(operator)
    assert (plan.conventional_cost, plan.bdd_cost) == (2 * 4 * 5 - 4 - 1, 4 * 8 + 1)
    image = np.random.default_rng(0).integers(9, size=(30, 30))
    assert np.array_equal(operator(image, mode="reflect"), mc.supremum_of_openings(image, lines))


def test_section_5_5_extreme_points():
    operator = ops.from_basis(ops.rotations("000/010/xxx", 45))
    assert str(mc.explain(operator)).splitlines() == [
        "conventional  55 operations a pixel",
        "one diagram   9 tests a pixel",
        f"  stage 1: diagram, {len(operator.bdd())} nodes on 9 cells",
    ]


def test_the_variable_order_is_searched():
    """Pairs that lie far apart by rows and by columns take 2^n nodes in either order."""
    patterns = [np.full((9, 9), np.nan) for _ in range(4)]
    for index, pattern in enumerate(patterns):
        pattern[index, index] = pattern[5 + index, 5 + index] = 1
    assert len(ops.from_basis(patterns).bdd()) == 8


def test_a_window_is_the_true_support():
    assert (ops.erode(BOX) | identity).window.tolist() == [[True]]
    assert not (identity ^ identity).window.any()
    assert np.array_equal(ops.erode(disk(40)).window, disk(40))


def test_dot():
    assert ops.hit_or_miss("x01").bdd().to_dot().splitlines() == [
        "digraph bdd {",
        '  0 [shape=box, label="0"];',
        '  1 [shape=box, label="1"];',
        '  2 [label="(0, 1)"];',
        "  2 -> 0 [style=dashed];",
        "  2 -> 1;",
        '  3 [label="(0, 0)"];',
        "  3 -> 2 [style=dashed];",
        "  3 -> 0;",
        "}",
    ]


def test_ways_to_write_a_pattern():
    drawn = ops.hit_or_miss("000/x1x/111")
    assert drawn.equivalent(ops.hit_or_miss("\n  0 0 0\r\n  . 1 X\r\n  1 1 1\r\n"))
    assert drawn.equivalent(ops.hit_or_miss([[0, 0, 0], [np.nan, 1, np.nan], [1, 1, 1]]))
    assert drawn.equivalent(ops.from_function(BOX, lambda c: c[1, 1] & c[2].all() & ~c[0].any()))
    assert ops.hit_or_miss("0|1|x").window.tolist() == [[[True]], [[True]], [[False]]]


def test_rotations_and_reflections():
    assert ops.rotations("010/010/000") == [
        "010/010/000",
        "000/011/000",
        "000/010/010",
        "000/110/000",
    ]
    assert ops.rotations("x1x/111/x1x", 45) == ["x1x/111/x1x", "1x1/x1x/1x1"]
    assert ops.rotations("00100/00100/00100/00000/00000", 45)[1] == "00001/00010/00100/00000/00000"
    assert ops.reflections("10") == ["10x", "x01"]  # the origin stays


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: ops.hit_or_miss("000/x1/111"), ValueError, "row 2: 2 cells, but the first has 3"),
        (lambda: ops.hit_or_miss("000/xlx/111"), ValueError, "row 2, column 2: 'l'"),
        (lambda: ops.hit_or_miss("00/11|00"), ValueError, "plane 2: 1 rows"),
        (lambda: ops.hit_or_miss(""), ValueError, "pattern is empty"),
        (lambda: ops.hit_or_miss([[1, -1]]), ValueError, r"-1 at \[0, 1\]"),
        (lambda: ops.hit_or_miss(BOX, BOX), ValueError, "both hold"),
        (lambda: ops.rotations("01/1x/00/00/11", 45), ValueError, "square"),
        (lambda: ops.rotations("010", 30), ValueError, "45 or 90"),
        (lambda: ops.rank(BOX, 0), ValueError, "k must be from 1"),
        (lambda: ops.erode(~BOX), ValueError, "footprint is empty"),
        (lambda: ops.from_table(BOX, [0, 1]), ValueError, "needs 512"),
        (lambda: ops.from_basis(["010", (BOX, ~BOX)]), ValueError, "interval 2"),
        (lambda: ops.erode(BOX) & ops.erode([1]), ValueError, "2-D operator with a 1-D"),
        (lambda: ops.erode(BOX) & BOX, TypeError, "combines with another"),
        (lambda: identity and identity, TypeError, "neither true nor false"),
        (lambda: ops.erode(BOX)(np.ones((3, 3, 3), bool)), ValueError, "axes="),
        (lambda: ops.erode(BOX)(BOX, mode="ignore"), ValueError, "mode must be"),
        (lambda: identity.until_stable(BOX, -1), ValueError, "max_num_iter"),
        (lambda: ops.from_function(np.ones((5, 5)), any), ops.LimitError, "Split the operator"),
        (lambda: ops.median(disk(30))(BOX), ops.LimitError, "Split the operator"),
        (lambda: ops.median(np.ones((7, 7))).basis(), ops.LimitError, "too many intervals"),
        (lambda: (ops.median(disk(3)) >> ops.median(disk(3))).bdd(), ops.LimitError, "Split"),
    ],
)
def test_bad_input(make, error, message):
    with pytest.raises(error, match=message):
        make()
