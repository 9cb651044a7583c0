"""Periodic lines as passes, against the definition."""

from functools import reduce
from unittest import mock

import definitions
import numpy as np
import pytest
from examples import assert_same, noise
from hypothesis import given
from hypothesis import strategies as st
from runners import cpu_passing
from scipy.signal import convolve
from skimage.morphology import ball, disk

import morphchain as mc
from morphchain.engines.cpu import engine
from morphchain.program.table import PeriodicLine


def lines_in(*arguments, function=mc.erosion, **keywords):
    """The result, and the lines that ran as passes."""
    engine._prepare.cache_clear()
    with mock.patch.object(engine, "schedule", wraps=engine.schedule) as schedule:
        result = function(*arguments, device="cpu", **keywords)
    parts = [call.args[0] for call in schedule.call_args_list]
    return result, {line for part in parts for one in part.stencils for line in one.lines}


def periodic(step, points):
    cells = np.outer(range(points), step)
    cells -= cells.min(axis=0)
    footprint = np.zeros(cells.max(axis=0) + 1, int)
    footprint[tuple(cells.T)] = 1
    return footprint


@pytest.mark.parametrize("points", range(4, 17))
def test_a_line_of_each_length(points):
    image = noise((120, 77))
    footprint = convolve(periodic((1, -1), points), periodic((1, 1), points), method="direct") > 0
    with cpu_passing():
        result, lines = lines_in(image, footprint)
    assert max(line.points for line in lines) == points
    assert_same(result, definitions.apply("erosion", image, footprint))


@given(
    st.sampled_from([disk(12), disk(15), disk(25), np.ones((40, 3)), mc.footprint("diamond", 9)]),
    st.sampled_from(["u1", "u2", "f4"]),
    st.sampled_from(["reflect", "wrap", "constant"]),
    st.tuples(st.integers(30, 150), st.integers(70, 140)),
)
def test_rings_that_wrap_anywhere(footprint, dtype, mode, shape):
    image = noise(shape, dtype)
    if dtype == "f4":
        image[20, 30] = np.nan
    with cpu_passing():
        result, lines = lines_in(image, footprint, function=mc.opening, mode=mode)
    assert lines
    assert_same(result, definitions.apply("opening", image, footprint, mode=mode))


@pytest.mark.parametrize("footprint", [ball(8), np.ones((9, 9, 3))], ids=["ball", "box"])
def test_volumes(footprint):
    image = noise((20, 25, 40))
    with cpu_passing():
        result, lines = lines_in(image, footprint)
    assert lines
    assert_same(result, definitions.apply("erosion", image, footprint))


def test_any_sum_of_lines_is_found_and_no_disk_by_name():
    lines = [PeriodicLine((1, 1), 9), PeriodicLine((1, -1), 9), PeriodicLine((2, 1), 8)]
    parts = (periodic(*line) for line in [*lines, ((2, -1), 8), ((1, 0), 3), ((0, 1), 3)])
    footprint = reduce(lambda a, b: convolve(a, b, method="direct"), parts) > 0
    assert lines_in(noise((600, 600)), footprint)[1] >= set(lines)


@pytest.mark.parametrize(
    ("shape", "footprint"), [((600, 600), disk(4)), ((900, 2000), np.ones((101, 1)))]
)
def test_links_stay_where_they_are_quicker(shape, footprint):
    assert not lines_in(noise(shape), footprint)[1]


def test_rows_shorter_than_a_register_take_no_passes():
    image, footprint = noise((300, 4), "u1"), np.ones((30, 1))
    with cpu_passing():
        result = mc.erosion(image, footprint, device="cpu")
    assert_same(result, definitions.apply("erosion", image, footprint))
