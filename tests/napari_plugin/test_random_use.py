"""napari outlives whatever a user does with the widgets."""

import subprocess
import sys
from importlib.util import find_spec

import pytest

pytestmark = pytest.mark.gui

FURTHER = [pytest.param(seed, 60, marks=pytest.mark.sweep) for seed in range(1, 4)]


@pytest.mark.parametrize(("seed", "actions"), [(0, 10), *FURTHER])
def test_each_widget_through_random_actions(screen, seed, actions):
    command = [sys.executable, find_spec("random_user").origin, str(seed), str(actions)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert "Traceback" not in ended.stderr, ended.stdout + ended.stderr
