"""What an editor shows, and which mistakes it marks."""

import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest
from every_function import CASES, Scene

SCRIPT = """
from typing import Any, assert_type

import dask.array
import numpy as np
import xarray
from numpy.typing import NDArray

import morphchain as mc
from morphchain import morphology


def analyse(image: NDArray[np.uint16], lazy: dask.array.Array, named: xarray.DataArray) -> None:
    assert_type(morphology.erosion(image, np.ones((3, 3)), mode="nearest"), NDArray[Any])
    assert_type(morphology.area_opening(image), NDArray[Any])
    assert_type(mc.label(mc.threshold(image)), NDArray[Any])
    assert_type(mc.expand_labels([[0, 1]], 2), NDArray[Any])
    assert_type(mc.median(lazy), dask.array.Array)
    assert_type(mc.opening(named, axes=("y", "x")), xarray.DataArray)
    labels, count = mc.label(image, return_num=True)
    print(labels, count, morphology.disk, morphology.square, mc.GpuError)

    morphology.erosoin(image)  # attr-defined
    mc.erode(image)  # attr-defined
    mc.erosion(image).compute()  # attr-defined
    mc.erosion(image, mode="symmetric")  # arg-type
    morphology.binary_erosion(image, mode="reflect")  # arg-type
    morphology.remove_small_objects(image, size=3)  # call-arg
"""


@pytest.mark.slow
def test_mypy_marks_just_the_mistakes_in_a_script(tmp_path):
    pytest.importorskip("mypy")
    (script := tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", script]
    ran = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    marked = re.findall(r":(\d+): error: .*\[([a-z-]+)\]$", ran.stdout, re.MULTILINE)
    lines = enumerate(SCRIPT.splitlines(), 1)
    expected = [(str(number), line.split("# ")[1]) for number, line in lines if "# " in line]
    assert marked == expected, ran.stdout


def literals_in(annotation):
    if isinstance(annotation, str):
        return [annotation]
    return [text for part in get_args(annotation) for text in literals_in(part)]


@pytest.mark.parametrize(
    "case",
    [case for case in CASES if "mode" in case.parameters and "." not in case.name],
    ids=lambda case: case.name,
)
def test_each_mode_that_an_editor_offers_is_taken(case):
    modes = literals_in(case.parameters["mode"].annotation)
    assert case.parameters["mode"].default in modes
    for mode in modes:
        case(*case.images(Scene.of()), mode=mode)
