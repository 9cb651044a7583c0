"""LIF files, written here from the format's description, and checked with Bio-Formats."""

import struct

import numpy as np
import pytest
import tifffile
from examples import assert_same, noise
from sample_files import CRAMPED, TOPHAT, by_bioformats, by_ome_types, failure, notes, run

from morphchain.files import formats
from morphchain.tiling.boxes import read

IDS = {"X": 1, "Y": 2, "Z": 3, "T": 4, "E": 5, "M": 10, "?": 77}
STEPS = {"X": (5e-7, "m"), "Y": (5e-7, "m"), "Z": (-2e-6, "m"), "T": (1.5, "s")}
COLOURS = ["Blue", "Green", "Red"]


def write_lif(path, pixels, axes, stored=None):
    """S is for colours, which Leica's cameras store blue first."""
    channels, dimensions = "", ""
    for axis, extent, stride in zip(axes, pixels.shape, pixels.strides, strict=True):
        if axis in "CS":
            channels += "".join(_channel(pixels, n, n * stride, axis) for n in range(extent))
            continue
        step, unit = STEPS.get(axis, (0, ""))
        dimensions = (
            f'<DimensionDescription DimID="{IDS[axis]}" NumberOfElements="{extent}" Origin="0" '
            f'Length="{step * (extent - 1)}" Unit="{unit}" BitInc="0" BytesInc="{stride}"/>'
        ) + dimensions
    data = pixels.tobytes()[:stored]
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Children><Element Name="scan">'
        f"<Data><Image><ImageDescription><Channels>{channels or _channel(pixels, 0, 0, 'C')}"
        f"</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{len(data)}" MemoryBlockID="MemBlock_1"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 34, 0x2A, len(data), 0x2A, 10)
    path.write_bytes(header + block + "MemBlock_1".encode("utf-16-le") + data)
    return path


def _channel(pixels, number, start, axis):
    return (
        f'<ChannelDescription DataType="0" ChannelTag="{(3 - number) * (axis == "S")}" '
        f'Resolution="{8 * pixels.itemsize}" NameOfMeasuredQuantity="" Min="0" Max="255" Unit="" '
        f'LUTName="{COLOURS[number]}" IsLUTInverted="0" BytesInc="{start}" BitInc="0"/>'
    )


MOSAIC = noise((2, 3, 4, 2, 70, 90))


@pytest.mark.parametrize("memory", [None, CRAMPED])
def test_each_tile_is_a_series_and_a_stack_may_go_downwards(tmp_path, memory):
    source = write_lif(tmp_path / "a.lif", MOSAIC, "TMZCYX")
    target = run(source, memory=memory)
    assert by_ome_types(target) == [((2, 2, 4, 70, 90), [2, 0.5, 0.5], COLOURS[:2])] * 3
    expected = TOPHAT(MOSAIC[:, 1].swapaxes(1, 2), "TCZYX")
    assert_same(tifffile.imread(target, series=1), expected)
    assert formats.read(target).images[0].sizes["T"] == (1.5, "second")
    assert "overlap" in notes(source)


@pytest.mark.slow
def test_bioformats_agrees(tmp_path):
    source = write_lif(tmp_path / "a.lif", MOSAIC, "TMZCYX")
    theirs, ours = by_bioformats(source), by_ome_types(run(source))
    assert [facts[:2] for facts in theirs] == [facts[:2] for facts in ours]


@pytest.mark.parametrize(
    ("stored", "axes", "series"),
    [
        *(("EYX", "YX", 3), ("?YX", "YX", 3), ("CEX", "CYX", 4), ("CTX", "TCYX", 1)),
        *(("CZX", "CZYX", 1), ("YZX", "ZYX", 1), ("YCX", "CYX", 1), ("ZTE", "TZYX", 5)),
    ],
)
def test_odd_scans_keep_every_pixel(tmp_path, stored, axes, series):
    pixels = noise((3, 3 if stored[1] == "C" else 4, 5))
    images = formats.read(write_lif(source := tmp_path / "a.lif", pixels, stored)).images
    assert [image.axes for image in images] == [axes] * series
    order = np.argsort(list(map("TCZYX".find, stored)))
    assert_same(np.ravel([read(one.pixels) for one in images]), pixels.transpose(order).ravel())
    assert len(by_ome_types(run(source))) == series


def test_colours_come_red_first(tmp_path):
    pixels = noise((6, 7, 3), "u1")
    (image,) = formats.read(write_lif(tmp_path / "a.lif", pixels, "YXS")).images
    assert image.axes == "YXS"
    assert_same(read(image.pixels), pixels[..., ::-1])


def test_a_stopped_film_keeps_its_frames_and_a_cut_file_is_refused(tmp_path):
    film = noise((5, 6, 7))
    source = write_lif(tmp_path / "a.lif", film, "TYX", stored=film[:3].nbytes)
    assert_same(read(formats.read(source).images[0].pixels), film[:3])
    assert "stopped" in notes(source)
    source.write_bytes(source.read_bytes()[:-9])
    assert "truncated" in failure(source)
