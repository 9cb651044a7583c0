"""What users install and type."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from npe2 import PluginManifest
from npe2.manifest.utils import import_python_name
from PIL import Image

from morphchain import cli, demo

ROOT = Path(__file__).parents[1]


def test_demo_runs_from_the_wheel_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    )
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("morphchain-*-py3-none-any.whl")
    zipfile.ZipFile(wheel).extractall(site)
    shipped = {"src/morphchain": "morphchain", "kernels": "morphchain/kernels"}
    for folder, package in (shipped | {"napari_plugin": "morphchain_napari"}).items():
        for path in (source / folder).rglob("*.*"):
            assert (site / package / path.relative_to(source / folder)).exists()

    script = "import morphchain.cli as cli; print(cli.__file__); exit(cli.main(['demo']))"
    environment = os.environ | {"PYTHONPATH": str(site)}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert str(site) in printed.decode()
    assert re.search(r"ms on (cpu|cuda).*every pixel is the same", printed.decode(), re.DOTALL)
    with Image.open(tmp_path / "morphchain-demo.png") as picture:
        assert picture.width > 1024


def test_demo_fails_if_a_pixel_differs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(demo.morphology, "white_tophat", lambda image, footprint: image)
    assert cli.main(["demo", "-o", str(tmp_path / "demo.png")]) == 1
    assert "DIFFER" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--device", "tpu"], "device must be"), (["-o", "no/such/a.png"], "folder does not exist")],
)
def test_demo_reports_bad_arguments(arguments, message, capsys):
    assert cli.main(["demo", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_napari_finds_the_sample():
    (command,) = PluginManifest.from_distribution("morphchain").contributions.commands
    ((pixels, _, kind),) = import_python_name(command.python_name)()
    assert (pixels.shape, kind) == ((512, 512), "image")
