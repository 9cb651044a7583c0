"""A pixel size that is wrong is worse than none."""

import numpy as np
import pandas as pd
import PIL.Image
import pytest
from examples import noise
from sample_files import notes, tiff

from morphchain import batch
from morphchain.files import formats, harmony

PLANE = noise((20, 30))
CHANNEL = """<ChannelName>HOECHST 33342</ChannelName>
    <ImageResolutionX Unit="m">1.2E-06</ImageResolutionX>
    <ImageResolutionY Unit="m">1.2E-06</ImageResolutionY>"""
INDEX = """<EvaluationInputData xmlns="http://www.perkinelmer.com/PEHH/HarmonyV5">
    <Wells><Well><Image id="1" /></Well></Wells>
    <Maps><Map><Entry ChannelID="1">{}</Entry></Map></Maps>
    <Images><Image><URL>r01c01.tiff</URL><ChannelID>1</ChannelID>{}</Image></Images>
</EvaluationInputData>"""


def read(path):
    (image,) = formats.read(path).images
    return image


def micrometres(path):
    return {axis: size.micrometres for axis, size in read(path).sizes.items()}


def operetta(folder):
    text = b'<TiffImageDescription xmlns="http://www.perkinelmer.com/PEHH/HarmonyV5" />'
    camera = {"resolution": (1e4 / 6.45,) * 2, "resolutionunit": "centimeter", "metadata": None}
    return tiff(folder / "r01c01.tiff", PLANE, extratags=[(65500, 7, len(text), text)], **camera)


@pytest.mark.parametrize("places", [("", CHANNEL), (CHANNEL, "")], ids=["image", "channel"])
def test_harmonys_index_has_the_specimens_size(tmp_path, places):
    (tmp_path / "Index.idx.xml").write_text(INDEX.format(*places), "utf-8-sig")
    source = operetta(tmp_path)
    assert micrometres(source) == {"Y": 1.2, "X": 1.2}


@pytest.mark.parametrize("index", [None, "<broken", INDEX.replace("r01c01", "other")])
def test_without_it_the_cameras_is_not_taken(tmp_path, index):
    if index:
        (tmp_path / "Index.idx.xml").write_text(index)
    assert micrometres(source := operetta(tmp_path)) == {}
    assert harmony.NO_INDEX in notes(source)


def test_what_was_measured_with_a_wrong_size_is_measured_again(tmp_path, monkeypatch):
    (tmp_path / "Index.idx.xml").write_text(INDEX.format("", CHANNEL))
    job = operetta(tmp_path), tmp_path / "out", "threshold:value=0"
    with monkeypatch.context() as earlier:
        earlier.setattr(harmony, "is_harmony", lambda _: False)
        batch.run(*job, measure=True)
    assert [batch.run(*job, measure=True).outcomes[0].status for _ in "12"] == [
        "written",
        "skipped",
    ]
    area = pd.read_csv(tmp_path / "out/objects.csv")["area"].sum()
    assert area == pytest.approx(np.count_nonzero(PLANE) * 1.2**2)


@pytest.mark.parametrize(
    ("dots", "unit", "size"),
    [(5000, "centimeter", 2), (12700, "inch", 2), (2, "inch", 0.5), (5000, "none", 0.0002)],
)
def test_resolution_tags_with_a_unit_of_their_own_beside_imagejs(tmp_path, dots, unit, size):
    options = {"resolution": (dots, dots), "resolutionunit": unit, "metadata": None}
    source = tiff(tmp_path / "a.tif", PLANE, description="ImageJ=1.0\nunit=micron\n", **options)
    assert micrometres(source)["X"] == size
    assert ("contradict" in notes(source)) == (size == 2)


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
@pytest.mark.parametrize("order", [1, -1, 0])
def test_a_ramp_of_grays_is_no_palette_of_labels(tmp_path, name, order):
    ramp = np.repeat(np.arange(256)[::order], 3) if order else noise((768,), "u1")
    picture = PIL.Image.frombytes("P", (30, 20), PLANE.astype(np.uint8).tobytes())
    picture.putpalette(ramp.tolist())
    picture.save(tmp_path / name)
    assert read(tmp_path / name).is_labels == (order == 0)
