"""The Segment widget, against the command and the plain calls."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from driving import MARKS, applied, docked, previewed, settle, spin
from examples import CHAIN, assert_same, by_hand, nuclei
from skimage.filters import threshold_otsu, threshold_triangle
from skimage.morphology import disk

import morphchain as mc
from morphchain import cli
from morphchain.pipelines.invocations import Invocation

pytestmark = MARKS

IMAGE = nuclei()


def answer_the_dialog(*texts):
    from qtpy.QtCore import QTimer
    from qtpy.QtWidgets import QApplication, QLineEdit

    def answer():
        dialog = QApplication.activeModalWidget()
        for field, text in zip(dialog.findChildren(QLineEdit), texts, strict=False):
            field.setText(str(text))
        dialog.accept()

    QTimer.singleShot(0, answer)


def press(widget, text):
    from qtpy.QtWidgets import QPushButton

    (button,) = (one for one in widget.native.findChildren(QPushButton) if one.text() == text)
    button.click()
    settle(widget)


def test_the_tutorials_clicks_give_the_commands_objects(viewer, tmp_path, monkeypatch):
    import napari
    from morphchain_napari import launch

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(napari, "Viewer", lambda: viewer)
    cli.main(["demo", "--plate", "plate"])
    steps = [f"--step={step}" for step in CHAIN]
    assert (
        cli.main(["run", "plate", "-o", "command", "--channel", "DAPI", *steps, "--measure"]) == 0
    )
    expected = pd.read_csv("command/objects.csv").query("file == 'A01.ome.tif'").loc[:, "time":]

    launch.opened(tmp_path / "plate/A01.ome.tif")
    widget = docked(viewer, "Segment")
    previewed(widget)
    assert widget.count.value == f"{len(expected)} objects" == "91 objects"
    layer = applied(widget)
    assert_same(layer.data, by_hand(viewer.layers["DAPI"].data))
    pd.testing.assert_frame_equal(layer.features.drop(columns="index"), expected, check_dtype=False)
    widget.export("widget.csv")
    pd.testing.assert_frame_equal(pd.read_csv("widget.csv").drop(columns="layer"), expected)

    answer_the_dialog("plate", "widget")
    press(widget, "Run on folder…")
    assert "6 written" in widget.status.value
    pd.testing.assert_frame_equal(*map(pd.read_csv, tmp_path.glob("*/objects.csv")))
    assert (tmp_path / "widget/report.html").exists()

    press(widget, "To Pipeline")
    other = docked(viewer, "Pipeline")
    assert other.pipeline() == mc.Pipeline(CHAIN)
    assert_same(applied(other).data, layer.data)


def test_only_the_steps_from_the_changed_one_run_again(viewer, monkeypatch):
    from morphchain_napari import segment

    monkeypatch.setattr(segment.SegmentWidget, "likely_requests", lambda _: ())
    viewer.add_image(IMAGE)
    widget, ran, run = docked(viewer, "Segment"), [], Invocation.__call__

    def noted(call, *pixels, **keywords):
        ran.extend(call.function for one in pixels if one.size)
        return run(call, *pixels, **keywords)

    monkeypatch.setattr(Invocation, "__call__", noted)
    names, form = [step.partition(":")[0] for step in CHAIN], widget.form
    for slider, tick, first in (
        (form.smoothing.slider, 1, 0),
        (form.splitting, 3, 5),
        (form.smallest.slider, 9, 4),
        (form.threshold.slider, 190, 2),
        (form.background.slider, 12, 1),
    ):
        ran.clear()
        slider.value = tick
        settle(widget)
        assert ran == names[first:]
        assert_same(widget.preview.layer.data.astype("i4"), expected := form.pipeline()(IMAGE))
        assert widget.count.value == f"{expected.max()} objects"
    ran.clear()
    getattr(viewer, "scene", viewer).camera.zoom *= 4
    spin(lambda: widget.preview.layer.data.size < IMAGE.size / 2)
    assert not ran
    assert widget.count.value == f"{expected.max()} objects"


def test_the_threshold_shows_its_level_until_that_is_moved(viewer):
    viewer.add_image(IMAGE)
    widget = docked(viewer, "Segment")
    flat, editor = mc.white_tophat(mc.median(IMAGE, disk(2)), disk(25)), widget.form.threshold
    for editor.method.value, peer in (("triangle", threshold_triangle), ("otsu", threshold_otsu)):
        settle(widget)
        assert editor.number.value == pytest.approx(peer(flat), abs=0.5)
    editor.number.value = 5000
    settle(widget)
    assert (editor.method.value, widget.count.value) == ("manual", "0 objects")
    assert applied(widget).features.empty


@pytest.mark.parametrize("background", [0, 25])
def test_dark_objects_that_the_border_does_not_cut(viewer, background):
    viewer.add_image(~IMAGE)
    widget = docked(viewer, "Segment")
    form = widget.form
    form.background.slider.value, form.splitting.value = background, 0
    form.is_dark.value = form.is_inside.value = True
    bright = mc.Pipeline(CHAIN[:-1] if background else [CHAIN[0], *CHAIN[2:-1]])(IMAGE)
    labels = applied(widget).data
    assert labels.max() == mc.label(mc.clear_border(bright)).max() > 3
    assert not labels[[0, -1]].any()


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_film_has_one_table_whose_rows_lead_to_their_objects(viewer, is_lazy):
    from qtpy.QtCore import Qt

    film = np.stack([nuclei(seed) for seed in range(3)])
    viewer.add_image(da.from_array(film, (1, 50, 50)) if is_lazy else film, scale=(1, 2, 2))
    widget, frames = docked(viewer, "Segment"), list(map(by_hand, film))
    previewed(widget)
    assert (
        widget.count.value == f"{frames[viewer.dims.current_step[0]].max()} objects in this plane"
    )
    layer = applied(widget)
    rows = layer.features
    assert rows["label"].tolist() == np.unique(layer.data)[1:].tolist()
    assert rows["area"].tolist() == [a for one in frames for a in mc.measure(one)["area"]]
    widget.rows.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    widget.rows.selectRow(0)
    assert rows["area"][layer.selected_label - 1] == rows["area"].max()
    centre = getattr(viewer, "scene", viewer).camera.center[-2:]
    assert layer.get_value((viewer.dims.point[0], *centre), world=True) == layer.selected_label


def test_a_volume_is_measured_in_real_units(viewer):
    (beads,) = viewer.open_sample("morphchain", "beads")
    widget = docked(viewer, "Segment")
    widget.form.background.number.value, widget.form.smallest.unit.value = 3, "µm³"
    widget.form.smallest.number.value = 20
    layer = applied(widget)
    assert_same(layer.data, widget.form.pipeline()(beads.data, "ZYX", beads.scale))
    assert layer.features["equivalent_diameter_area"].median() == pytest.approx(4.8, rel=0.15)


@pytest.mark.parametrize(
    "pixels", [np.full((9, 9), np.nan), np.ones((3, 3)), np.ones((9, 9), bool)]
)
def test_an_image_with_nothing_in_it(viewer, pixels):
    viewer.add_image(pixels, contrast_limits=(0, 1))
    previewed(widget := docked(viewer, "Segment"))
    assert widget.count.value == "0 objects"
    assert applied(widget).features.empty


def test_a_scan_in_xz_needs_no_size_along_y(viewer):
    place = {"scale": (0.5, 1, 0.5), "units": ("um", "pixel", "um"), "axis_labels": list("zyx")}
    viewer.add_image(IMAGE[:, None], **place)
    rows = applied(docked(viewer, "Segment")).features
    expected = mc.measure(mc.Pipeline(CHAIN)(IMAGE[:, None], "ZYX"), spacing=0.5)
    assert rows["area"].tolist() == expected["area"].tolist()


def test_what_is_too_large_or_in_colour_says_so(viewer, monkeypatch):
    from morphchain_napari import segmentation

    viewer.add_image(IMAGE)
    widget = docked(viewer, "Segment")
    for limit in ("_MOST_PREVIEWED_PIXELS", "_MOST_APPLIED_PIXELS"):
        monkeypatch.setattr(segmentation, limit, IMAGE.size // 2)
    widget.preview.box.value = True
    settle(widget)
    assert widget.status.value.startswith("Too much to preview: zoom in")
    getattr(viewer, "scene", viewer).camera.zoom *= 4
    spin(lambda: "part, taken by itself" in widget.count.value)
    press(widget, "Apply")
    assert "use Run on folder" in widget.status.value
    widget.target.layer.value = viewer.add_image(np.zeros((40, 40, 3), "u1"), rgb=True)
    press(widget, "Apply")
    assert "Split RGB" in widget.status.value
