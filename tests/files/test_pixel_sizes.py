"""A pixel size that is wrong is worse than none."""

import json
import struct

import numpy as np
import pandas as pd
import PIL.Image
import pytest
import tifffile
from examples import assert_same, noise
from sample_files import by_ome_types, failure, notes, run, tiff

from morphchain import batch
from morphchain.files import formats
from morphchain.files.tiff import harmony, instruments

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
    assert read(source).channels == ("HOECHST 33342",)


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
        earlier.setattr(instruments, "_VENDORS", ())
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


@pytest.mark.parametrize(
    ("unit", "expected"),
    [("nm", {"X": 0.004, "Y": 0.005}), ("µm", {"X": 4, "Y": 5}), ("1/nm", {}), ("", {})],
)
def test_digitalmicrograph(tmp_path, unit, expected):
    tags = [(code, "s", 0, unit.encode("latin-1") + b"\0", True) for code in (65003, 65004)]
    tags += [(65009, "d", 1, 4.0, True), (65010, "d", 1, 5.0, True)]
    source = tiff(tmp_path / "a.tif", PLANE, extratags=tags, metadata=None, resolution=(72, 72))
    assert micrometres(source) == micrometres(run(source)) == expected


@pytest.mark.parametrize(("exponent", "size", "expected"), [(-9, 250, 0.25), (0, 1, None)])
def test_olympus_sis(tmp_path, exponent, size, expected):
    source = tiff(tmp_path / "a.tif", PLANE, extratags=[(33561, "I", 1, 0, True)], metadata=None)
    end = source.stat().st_size
    with tifffile.TiffFile(source, mode="r+") as file:
        file.filehandle.seek(file.pages.first.tags[33561].offset)
        file.filehandle.write(struct.pack("<HHII", 33560, 4, 1, end))
    header = struct.pack("<4s6x5h6x32sH", b"SIS0", 0, 0, 1, 1, 120, b"", 1)
    general = struct.pack("<hhI10xhdd8xd2x66x", 1, 0, end + 68, exponent, size, size, 10)
    source.write_bytes(source.read_bytes() + header + general)
    assert micrometres(source).get("X") == expected


def ndtiff(folder, places):
    """Its index gives each plane's place, and its first file has a summary after TIFF's header."""
    planes, index, name = noise((len(places), 20, 30)), b"", b"a_NDTiffStack.tif"
    summary = json.dumps({"PixelSize_um": 0.5, "z-step_um": -2}).encode().ljust(64)
    extra = struct.pack("<5I", 483729, 3, 3, 2355492, len(summary)) + summary
    with tifffile.TiffWriter(source := folder / name.decode()) as writer:
        writer.filehandle.write(extra)
        for plane in planes:
            writer.write(plane, metadata=None, extratags=[(51123, "s", 0, '{"Camera": 1}', False)])
    with tifffile.TiffFile(source, is_ndtiff=False) as file:
        for place, page in zip(places, file.pages, strict=True):
            for text in (json.dumps(place).encode(), name):
                index += struct.pack("<I", len(text)) + text
            index += struct.pack("<IiiiiIii", page.dataoffsets[0], 30, 20, 1, 0, 0, 0, 0)
    (folder / "NDTiff.index").write_bytes(index)
    return source, planes


def test_ndtiff_with_positions_and_a_channel_of_one_plane(tmp_path):
    each = [("GFP", 0), ("GFP", 1), ("DAPI", 0)]
    places = [{"position": p, "channel": c, "z": z} for p in range(2) for c, z in each]
    source, planes = ndtiff(tmp_path, places)
    target = run(source, "erosion:radius=0")
    assert by_ome_types(target) == [((1, 2, 2, 20, 30), [2, 0.5, 0.5], ["GFP", "DAPI"])] * 2
    assert_same(tifffile.imread(target, series=1).reshape(4, 20, 30)[:3], planes[3:])
    assert "never acquired" in notes(source)


@pytest.mark.parametrize("last", [2, 7], ids=["never acquired", "lost"])
def test_an_ome_tiff_may_list_fewer_planes_than_its_shape_has(tmp_path, last):
    planes = noise((3, 20, 30))
    places = [(0, 0, 0), (1, 0, 1), (last, 1, 0)]
    listed = "".join(f'<TiffData IFD="{n}" FirstC="{c}" FirstZ="{z}"/>' for n, c, z in places)
    xml = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0">'
        '<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="30" SizeY="20" '
        f'SizeZ="2" SizeC="2" SizeT="1">{listed}</Pixels></Image></OME>'
    )
    options = {"description": xml, "metadata": None, "photometric": "minisblack"}
    source = tiff(tmp_path / "a.tif", planes, **options)
    if last > 2:
        assert "missing" in failure(source)
    else:
        result = tifffile.imread(run(source, "erosion:radius=0")).reshape(4, 20, 30)
        assert_same(result, np.stack([*planes, 0 * planes[0]]))
        assert "never acquired" in notes(source)
