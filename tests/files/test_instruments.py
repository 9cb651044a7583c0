"""TIFFs and stores as instruments and other programs write them, rebuilt from their layouts."""

import json
import struct

import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr
from examples import assert_same, noise
from sample_files import TOPHAT, by_ome_types, failure, levels_of, notes, ome_zarr, run, tiff

import morphchain as mc
from morphchain import batch, cli

PLANE, RGB, STACK = noise((40, 50)), noise((40, 50, 3), "u1"), noise((2, 3, 40, 50))
GRAY = {"photometric": "minisblack"}


def test_axes_on_a_mixed_folder(tmp_path):
    tiff(tmp_path / "in/stack.tif", STACK[0], **GRAY)
    tiff(tmp_path / "in/rgb.tif", RGB)
    tiff(tmp_path / "in/channels.tif", STACK[0], imagej=True, metadata={"axes": "CYX"})
    for name in "ab":
        tiff(tmp_path / f"in/{name}.tif", PLANE)
    report = batch.run(tmp_path / "in", tmp_path / "out", TOPHAT, axes="ZYX")
    assert_same(tifffile.imread(tmp_path / "out/rgb.tif"), TOPHAT(RGB, "YXS"))
    assert_same(tifffile.imread(tmp_path / "out/stack.tif"), TOPHAT(STACK[0], "ZYX"))
    planes, channels, colours = str(report).splitlines()[1:]
    assert "--stack" in planes
    assert planes.endswith("(a.tif and 1 more).")
    assert channels == "Note: --axes ZYX overrides the file's own CYX (channels.tif)."
    assert "colour pictures" in colours


def test_an_unnamed_stack_of_colour_pictures(tmp_path):
    source = tiff(tmp_path / "a.tif", pixels := np.stack([RGB, ~RGB]), metadata=None)
    assert "such as ZYXS" in failure(source)
    assert "colours for space: try ZYXS" in failure(source, axes="CZYX")
    for axes in ("ZYXS", "ZYX"):
        assert_same(tifffile.imread(run(source, axes=axes, overwrite=True)), TOPHAT(pixels, "ZYXS"))


def ome(uuid, body):
    namespace = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{namespace}" UUID="urn:uuid:{uuid}">{body}</OME>'


def described(number, name, planes):
    """An image whose planes along Z are the given files, UUIDs and pages."""
    data = "".join(
        f'<TiffData FirstZ="{z}" IFD="{page}" PlaneCount="1">'
        f'<UUID FileName="{file}">urn:uuid:{uuid}</UUID></TiffData>'
        for z, (file, uuid, page) in enumerate(planes)
    )
    return (
        f'<Image ID="Image:{number}" Name="{name}"><Pixels ID="Pixels:{number}" Type="uint16" '
        'DimensionOrder="XYZCT" SizeX="50" SizeY="40" SizeZ="3" SizeC="1" SizeT="1" '
        'PhysicalSizeX="0.5" PhysicalSizeY="0.5" PhysicalSizeZ="2">'
        f'<Channel ID="Channel:{number}:0" Name="GFP" SamplesPerPixel="1"/>{data}</Pixels></Image>'
    )


ONE_STACK = (1, 1, 3, 40, 50), [2, 0.5, 0.5], ["GFP"]


@pytest.mark.parametrize("master", ["set.companion.ome", "00.ome.tif"])
def test_planes_that_another_file_describes(tmp_path, master):
    stacks = ([(f"{n}{z}.ome.tif", f"{n}{z}", 0) for z in range(3)] for n in range(2))
    images = "".join(described(n, f"stack {n}", planes) for n, planes in enumerate(stacks))
    for n, z in np.ndindex(2, 3):
        pointer = f'<BinaryOnly MetadataFile="{master}" UUID="urn:uuid:00"/>'
        xml = ome(f"{n}{z}", images if master == f"{n}{z}.ome.tif" else pointer)
        tiff(
            tmp_path / f"in/{n}{z}.ome.tif", STACK[n, z], description=xml, metadata=None, ome=False
        )
    if master.endswith(".ome"):
        (tmp_path / "in" / master).write_text(ome("ff", images))
    outcomes = batch.run(tmp_path / "in", tmp_path / "out", TOPHAT).outcomes
    assert [outcome.status for outcome in outcomes] == ["written", "skipped", "skipped"] * 2
    for outcome, pixels in zip(outcomes[::3], STACK, strict=True):
        assert_same(tifffile.imread(outcome.target), TOPHAT(pixels, "ZYX"))
        assert by_ome_types(outcome.target) == [ONE_STACK]
    (tmp_path / "in/12.ome.tif").unlink()
    assert "missing" in failure(tmp_path / "in/10.ome.tif")
    (tmp_path / "in" / master).unlink()
    assert f"{master!r}, which is missing" in failure(tmp_path / "in/10.ome.tif")


def test_micro_manager(tmp_path):
    """After TIFF's header come the places of its index and comments, and then its summary."""
    path = tmp_path / "a_MMStack.ome.tif"
    counts = {"Positions": 2, "Slices": 3, "Frames": 1, "Channels": 1}
    summary = json.dumps({"MicroManagerVersion": "2.0", **counts}).encode()
    positions = ([(path.name, "aa", 3 * n + z) for z in range(3)] for n in range(2))
    xml = ome("aa", "".join(described(n, f"Pos{n}", one) for n, one in enumerate(positions)))
    with tifffile.TiffWriter(path, ome=False) as writer:
        writer.filehandle.write(bytes(32) + summary.ljust(200))
        for page, plane in enumerate(STACK.reshape(-1, 40, 50)):
            tags = [(51123, "s", 0, json.dumps({"Slice": page}), False)]
            writer.write(plane, description=None if page else xml, metadata=None, extratags=tags)
    with tifffile.TiffFile(path) as file:
        index = [(0, page.index % 3, 0, page.index // 3, page.offset) for page in file.pages]
    with path.open("r+b") as file:
        start = file.seek(0, 2)
        file.write(struct.pack("<II", 3453623, 6) + np.array(index, "<u4").tobytes())
        file.seek(8)
        file.write(
            struct.pack("<8I", 54773648, start, 483765892, 0, 99384722, 0, 2355492, len(summary))
        )
    with tifffile.TiffFile(path) as file:
        assert file.series[0].kind == "mmstack"
    target = run(path)
    assert by_ome_types(target) == [ONE_STACK] * 2
    with tifffile.TiffFile(target) as file:
        assert [series.name for series in file.series] == ["Pos0", "Pos1"]
        assert_same(file.series[1].asarray(), TOPHAT(STACK[1], "ZYX"))


def metaseries(path):
    properties = [
        ("spatial-calibration-state", "bool", "on"),
        *((f"spatial-calibration-{axis}", "float", 0.25) for axis in "xy"),
        ("spatial-calibration-units", "string", "um"),
        ("_IllumSetting_", "string", "DAPI"),
    ]
    plane = "".join(
        f'<prop id="{key}" type="{kind}" value="{value}"/>' for key, kind, value in properties
    )
    text = f"<MetaData><PlaneInfo>{plane}</PlaneInfo></MetaData>"
    tiff(path, PLANE, description=text, software="MetaSeries", metadata=None)


def stk(path):
    """One page, with the other planes after its own. Its settings point into a spare tag."""
    spare = struct.pack("<4I", 1, 4, 1, 4) + struct.pack("<I", 3) + b"um\0\0"
    planes = [2, 1, 2450000, 0, 2450000, 0] * 3  # the step along Z, and two dates
    tags = [(33628, 4, 8, [0] * 8, True), (33629, 5, 9, planes, True), (65000, 1, 24, spare, True)]
    tiff(path, STACK[0], metadata={"room": 9 * "for text"}, truncate=True, extratags=tags, **GRAY)
    data = bytearray(path.read_bytes())
    with tifffile.TiffFile(path, is_stk=False) as file:
        settings, steps, at, text = (
            file.pages[0].tags[code] for code in (33628, 33629, 65000, 270)
        )
        places = (3, 1, 4, at.valueoffset, 5, at.valueoffset + 8, 6, at.valueoffset + 16)
        struct.pack_into("<8I", data, settings.valueoffset, *places)
        struct.pack_into("<I", data, settings.offset + 4, 4)
        struct.pack_into("<I", data, steps.offset + 4, 3)
        struct.pack_into(f"{text.count}s", data, text.valueoffset, b"Illumination: Cy5\r\nGain: 1")
    path.write_bytes(data)


def lsm(path):
    info = np.zeros((), [*tifffile.TIFF.CZ_LSMINFO])
    values = {
        "MagicNumber": 67127628,
        "StructureSize": info.nbytes,
        "DimensionX": 50,
        "DimensionY": 40,
    }
    values |= {"DimensionZ": 3, "DimensionChannels": 1, "DimensionTime": 1}
    for key, value in (
        values | {"VoxelSizeX": 25e-8, "VoxelSizeY": 25e-8, "VoxelSizeZ": 2e-6}
    ).items():
        info[key] = value
    with tifffile.TiffWriter(path) as writer:
        for z, plane in enumerate(STACK[0]):
            tags = [(34412, 1, info.nbytes, info.tobytes(), True)] * (z == 0)
            writer.write(plane, metadata=None, extratags=tags)
            writer.write(RGB[:8, :8], metadata=None, subfiletype=1)


def svs(path):
    text = "Aperio Image Library\n50x40 (16x16) RGB|AppMag = 40|MPP = 0.25"
    with tifffile.TiffWriter(path) as writer:
        writer.write(RGB, tile=(16, 16), description=text, metadata=None)
        writer.write(RGB[::4, ::4], description=text, metadata=None)


def with_text(tag, text):
    return lambda path: tiff(
        path, PLANE, metadata=None, extratags=[(tag, 2, 0, text.encode(), True)]
    )


@pytest.mark.parametrize(
    ("name", "write", "depth", "channel"),
    [
        ("a.TIF", metaseries, None, "DAPI"),
        ("a.stk", stk, 2, "Cy5"),
        ("a.lsm", lsm, 2, None),
        ("a.svs", svs, None, None),
        (
            "fei.tif",
            with_text(34682, "[Scan]\nPixelWidth=2.5e-007\nPixelHeight=2.5e-007\n"),
            None,
            None,
        ),
        (
            "sem.tif",
            with_text(34118, "AP_IMAGE_PIXEL_SIZE\nImage Pixel Size = 250.0 nm\n"),
            None,
            None,
        ),
    ],
)
def test_vendors_calibrations_are_used_and_kept(tmp_path, name, write, depth, channel):
    write(source := tmp_path / name)
    target = run(source, "erosion:radius=0.5um")
    assert target.name == (name if name.lower().endswith(".tif") else "a.ome.tif")
    ((_, lengths, channels),) = by_ome_types(target)
    assert (lengths, channels) == ([depth, 0.25, 0.25], [channel])
    pixels, axes = (STACK[0], "TYX") if depth else (RGB, "YXS") if write is svs else (PLANE, "YX")
    assert_same(tifffile.imread(target), mc.Pipeline("erosion:radius=2")(pixels, axes))
    assert "instrument's settings are not kept" in notes(source)


def imagej_values(path):
    """What ImageJ would show."""
    with tifffile.TiffFile(path) as file:
        metadata = file.imagej_metadata
        return metadata.get("c0", 0) + metadata.get("c1", 1) * file.asarray().astype(float)


@pytest.mark.parametrize(("offset", "slope"), [(-32768, 1), (-100, 0.5)])
def test_calibrated_gray_values_keep_their_meaning(tmp_path, offset, slope):
    metadata = {"cf": 0, "c0": offset, "c1": slope, "vunit": "HU"}
    source = tiff(tmp_path / "a.tif", PLANE // 4 + 30000, imagej=True, metadata=metadata)
    values = imagej_values(source)
    for step in ("opening:radius=2", "white_tophat:radius=2"):
        assert_same(imagej_values(run(source, step, overwrite=True)), mc.Pipeline(step)(values))
    assert {*imagej_values(run(source, "threshold", overwrite=True)).flat} == {0, 255}
    assert ("gray values are not kept" in notes(source, format="ome-tiff")) == (slope != 1)


def resolution_of(path):
    with tifffile.TiffFile(path) as file:
        return file.pages[0].resolution, file.pages[0].resolutionunit.name


def test_resolutions_stay_as_they_were(tmp_path):
    source = tiff(tmp_path / "none.tif", PLANE, metadata=None)
    with tifffile.TiffFile(source) as file:
        places = [file.pages[0].tags[code].offset for code in (282, 283, 296)]
    data = bytearray(source.read_bytes())
    for code, place in enumerate(places, 65100):  # tags of no meaning
        struct.pack_into("<H", data, place, code)
    source.write_bytes(data)
    assert resolution_of(run(source)) == ((1, 1), "NONE")
    source = tiff(
        tmp_path / "leaf.tif", RGB, imagej=True, resolution=(150, 150), resolutionunit="inch"
    )
    assert resolution_of(run(source)) == ((150, 150), "INCH")
    assert "printer" in notes(source)
    options = {"resolution": (150, 150), "resolutionunit": "inch", "metadata": {"unit": "inch"}}
    target = run(tiff(tmp_path / "inches.tif", RGB, imagej=True, **options))
    assert resolution_of(target) == ((150, 150), "INCH")
    assert "unit=inch" in tifffile.tiffcomment(target)


def test_a_pixel_size_is_shown_in_micrometres(tmp_path):
    source = tiff(tmp_path / "a.tif", PLANE, resolution=(1911, 1911), resolutionunit="centimeter")
    (outcome,) = batch.run(source, tmp_path / "out", TOPHAT).outcomes
    assert outcome.detail == "YX 40x50 uint16, Y 5.23 µm X 5.23 µm"
    assert "--spacing overrides" in notes(source, spacing=2)


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_the_colour_table_of_a_deep_imagej_image(tmp_path, dtype):
    table = np.arange(768, dtype=np.uint16).reshape(3, 256) * 80
    source = tiff(tmp_path / "a.tif", PLANE.astype(dtype), imagej=True, colormap=table, **GRAY)
    with tifffile.TiffFile(run(source)) as file:
        assert_same(file.pages[0].colormap, table)
    assert "Colour tables are not kept" in notes(source, format="ome-zarr")


@pytest.mark.parametrize(
    ("photometric", "samples"), [("separated", 4), ("cielab", 3), ("minisblack", 6)]
)
def test_samples_that_are_not_rgb(tmp_path, photometric, samples):
    pixels = noise((40, 50, samples), "u1")
    source = tiff(
        tmp_path / "a.tif", pixels, photometric=photometric, planarconfig=1, metadata=None
    )
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(run(source)) as after:
        for tag in ("photometric", "extrasamples", "samplesperpixel"):
            assert getattr(after.pages[0], tag) == getattr(before.pages[0], tag)
        assert_same(after.asarray(), TOPHAT(pixels, "YXS"))


def test_a_store_of_spatialdata(tmp_path):
    group = zarr.open_group(source := ome_zarr(tmp_path / "a.zarr", PLANE, "yx"), mode="r+")
    metadata = group.attrs["ome"] | {"version": "0.5-dev-spatialdata"}
    systems = {"input": {"name": "yx"}, "output": {"name": "global"}}
    metadata["multiscales"][0]["coordinateTransformations"] = [{"type": "identity", **systems}]
    group.attrs["ome"] = metadata
    assert_same(levels_of(run(source))[0].data.compute(), TOPHAT(PLANE))
    group.attrs["ome"] = metadata | {"version": "0.6"}
    assert "newer" in failure(source, overwrite=True)


def test_labels_and_tables_of_a_store(tmp_path):
    source = ome_zarr(tmp_path / "a.zarr", PLANE, "yx")
    labels = ome_zarr(source / "labels/cells", PLANE % 3, "yx")
    zarr.open_group(source / "tables", mode="a")
    assert notes(source).splitlines() == [
        f"A store's {n}/ is not copied" for n in ("labels", "tables")
    ]
    zarr.open_group(labels, mode="r+").attrs["ome"] |= {
        "image-label": {"colors": [{"label-value": 2}]}
    }
    target = run(labels, "threshold:value=1")
    yaozarrs.validate_zarr_store(target)
    assert_same(levels_of(target)[0].data.compute(), (PLANE % 3 > 1).astype("u1"))


def test_info(tmp_path, capsys):
    metaseries(source := tmp_path / "a.tif")
    assert cli.main(["info", str(source), str(tiff(tmp_path / "b.tif", STACK[0], **GRAY))]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "pixel size Y 0.25 µm, X 0.25 µm (from the MetaSeries header) channels 0 DAPI" in printed
    assert "shape 3 x 40 x 50 pixels uint16 axes ?YX: the file does not name" in printed
    assert cli.main(["info", str(tmp_path / "c.tif")]) == 2
