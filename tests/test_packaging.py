"""What users install and type."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from doctest import ELLIPSIS, OutputChecker
from functools import partial
from pathlib import Path

import pytest
from PIL import Image

from morphchain import cli
from morphchain.cli import demo

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with the wheel unpacked in it."""
    tmp_path = tmp_path_factory.mktemp("wheel")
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
    return site


@pytest.mark.xdist_group("wheel")
@pytest.mark.gui
def test_napari_loads_the_plugin_from_the_wheel(site, screen):
    script = """if True:
        import napari, npe2.cli, morphchain_napari.controls.ui as ui
        from qtpy.QtCore import QTimer
        from morphchain import cli

        def look():
            window = napari.current_viewer().window
            widget, _ = window.dock_widgets.values()
            print(ui.__file__, widget.summary.value)
            print(ui.show_manual(widget.native, "napari.md").toPlainText())
            window._qt_window.close(quit_app=True)

        manifest = ui.resources.files("morphchain_napari") / "napari.yaml"
        npe2.cli.validate(str(manifest), True, False)
        run = napari.run
        napari.run = lambda: (QTimer.singleShot(0, look), run())
        exit(cli.main(["gui"]))"""
    environment = os.environ | {"PYTHONPATH": str(site), "PYTHONUTF8": "1"}
    command = [sys.executable, "-c", script]
    printed = subprocess.check_output(command, cwd=site, env=environment, timeout=120).decode()
    assert "valid!" in printed
    module = site / "morphchain_napari/controls/ui.py"
    assert f"{module} White top-hat, disk of radius 6.5 µm" in printed
    assert "Footprint explorer" in printed


@pytest.mark.xdist_group("wheel")
def test_demo_runs_from_the_wheel_outside_the_checkout(site, tmp_path):
    script = "import morphchain.cli as cli; print(cli.__file__); exit(cli.main(['demo']))"
    environment = os.environ | {"PYTHONPATH": str(site)}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert str(site) in printed.decode()
    assert re.search(r"ms on (cpu|cuda).*every pixel is the same", printed.decode(), re.DOTALL)
    assert re.search(r"image of (\d+) nuclei.*Counted \1 objects", printed.decode(), re.DOTALL)
    with Image.open(tmp_path / "morphchain-demo.png") as picture:
        assert picture.width > 1024


@pytest.mark.xdist_group("wheel")
def test_the_tutorial_runs_as_written_from_the_wheel(site, tmp_path):
    """Its clicks are in the tests of the Segment widget."""
    page = site / "morphchain/manual/tutorial.md"
    text, printed = page.read_text(encoding="utf-8"), ""
    environment = os.environ | {"PYTHONPATH": str(site), "PYTHONUTF8": "1"}
    run = partial(subprocess.check_output, cwd=tmp_path, env=environment, encoding="utf-8")
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            printed = run([sys.executable, "-c", code])
        elif language == "text":
            assert OutputChecker().check_output(code, printed, ELLIPSIS), printed
        else:
            for program, *words in map(shlex.split, code.replace("\\\n", "").splitlines()):
                if program == "morphchain" and words[0] != "gui":
                    printed = run([sys.executable, "-m", program, *words])
    assert printed
    assert (tmp_path / "results/report.html").exists()


def test_the_sample_plate_replaces_nothing(tmp_path, capsys):
    (tmp_path / "B01.ome.tif").write_text("mine")
    assert cli.main(["demo", "--plate", str(tmp_path)]) == 2
    assert "exists already" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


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
