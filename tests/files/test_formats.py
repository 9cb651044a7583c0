"""Files as they are really saved, and what their outputs keep."""

import json
import os
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
import yaozarrs
import zarr
from examples import assert_same, blobs, noise
from sample_files import CRAMPED, TOPHAT, failure, halved, levels_of, ome_zarr, run, tiff
from skimage.morphology import ball, disk

import morphchain as mc
from morphchain.files.tiff import writing

PLANE, RGB = noise((130, 150)), noise((90, 110, 3), "u1")
STACK = noise((2, 5, 70, 90))
PALETTE = np.arange(768, dtype=np.uint16).reshape(3, 256) * 80
AWKWARD = 'a <b> & "c" &amp; µ名\n]]>'

either_way = pytest.mark.parametrize("memory", [None, CRAMPED], ids=["whole", "tiled"])

TIFFS = {
    "big-endian": (PLANE, "YX", {"byteorder": ">"}),
    "lzw": (PLANE, "YX", {"compression": "lzw", "predictor": True}),
    "packbits": (RGB, "YXS", {"compression": "packbits", "metadata": None}),
    "jpeg": (RGB, "YXS", {"compression": "jpeg"}),
    "tiled": (
        STACK,
        "CZYX",
        {"tile": (32, 48), "compression": "zstd", "metadata": {"axes": "CZYX"}},
    ),
    "bigtiff": (PLANE.astype("f4"), "YX", {"bigtiff": True}),
    "planar": (
        RGB.transpose(2, 0, 1),
        "SYX",
        {"photometric": "rgb", "planarconfig": 2, "metadata": None},
    ),
    "palette": (noise((300, 250), "u1"), "YX", {"colormap": PALETTE}),
    "inverted": (PLANE, "YX", {"photometric": "miniswhite"}),
    "1-bit": (blobs((300, 251)), "YX", {"compression": "deflate"}),
    "plain 1-bit": (blobs((300, 251)), "YX", {}),
    "imagej": (STACK, "TCYX", {"imagej": True, "byteorder": ">", "metadata": {"axes": "TCYX"}}),
    "imagej over 4 GB": (STACK, "ZCYX", {"imagej": True, "truncate": True}),
    "imagej colour": (RGB, "YXS", {"imagej": True}),
    "ome": (STACK, "CZYX", {"ome": True, "metadata": {"axes": "CZYX"}, "compression": "deflate"}),
}


@either_way
@pytest.mark.parametrize("name", TIFFS)
def test_a_tiff_comes_out_as_it_went_in(tmp_path, name, memory):
    pixels, axes, options = TIFFS[name]
    source = tiff(tmp_path / "Zelle Ä 1.TIF", pixels, **options)
    target = run(source, memory=memory)
    assert target.name == source.name
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(target) as after:
        assert_same(after.asarray(), TOPHAT(before.asarray(), axes))
        assert after.series[0].axes == axes
        for flag in ("is_imagej", "is_ome", "is_bigtiff"):
            assert getattr(after, flag) == getattr(before, flag)
        for tag in ("photometric", "compression", "is_tiled") if name != "jpeg" else ():
            assert getattr(after.pages[0], tag) == getattr(before.pages[0], tag)
        np.testing.assert_array_equal(after.pages[0].colormap, before.pages[0].colormap)


@either_way
def test_beyond_4_gb(tmp_path, monkeypatch, memory):
    monkeypatch.setattr(writing, "_CLASSIC_BYTES", 1000)
    for flavour in ("imagej", "ome"):
        options = {flavour: True, "metadata": {"axes": "ZCYX"}}
        target = run(tiff(tmp_path / f"{flavour}.tif", STACK, **options), memory=memory)
        with tifffile.TiffFile(target) as file:
            assert (file.is_bigtiff, len(file.pages) == 1) == (
                flavour == "ome",
                flavour == "imagej",
            )
            assert_same(file.asarray(), TOPHAT(STACK, "ZCYX"))


def ome_of(path):
    return ElementTree.fromstring(tifffile.tiffcomment(path))


def calibrated(path, pixels=STACK):
    sizes = {
        "PhysicalSizeZ": 2,
        "PhysicalSizeY": 0.5,
        "PhysicalSizeX": 500,
        "PhysicalSizeXUnit": "nm",
    }
    channels = {"Name": ["DAPI", "second"], "EmissionWavelength": [461, 509]}
    tiff(path, pixels, ome=True, metadata={"axes": "CZYX", "Channel": channels, **sizes})
    name = quoteattr(AWKWARD.replace("\n", ""))  # which older versions of tifffile would not do
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('"second"', name).encode())
    return path


def test_ome_tiff_keeps_its_names_sizes_and_units(tmp_path):
    point = np.zeros_like(STACK)
    point[0, 2, 30, 30] = 1
    source = calibrated(tmp_path / "a.ome.tif", point)
    target = run(source, "dilation:radius=2um")
    assert tifffile.imread(target).sum(axis=(1, 2, 3)).tolist() == [51, 0]
    before, after = (ome_of(path).find(".//{*}Pixels") for path in (source, target))
    assert [c.attrib for c in after.findall("{*}Channel")] == [
        c.attrib for c in before.findall("{*}Channel")
    ]
    sizes = [
        (float(after.get(f"PhysicalSize{a}")), after.get(f"PhysicalSize{a}Unit")) for a in "ZYX"
    ]
    assert sizes == [(2, "µm"), (0.5, "µm"), (500, "nm")]
    assert f"{mc.__version__}: dilation:radius=2um" in ome_of(target).findtext(".//{*}Description")


def test_imagej_keeps_its_calibration_labels_and_colours(tmp_path):
    tables = [np.full((3, 256), shade, np.uint8) for shade in range(5)]
    metadata = {
        "axes": "ZCYX",
        "unit": "mm",
        "spacing": 1.5,
        "Labels": [*"abcde"] * 2,
        "LUTs": tables,
    }
    ratio = (666666, 1000000)  # how ImageJ saves 1.5
    source = tiff(
        tmp_path / "a.tif", STACK, imagej=True, resolution=(ratio, ratio), metadata=metadata
    )
    with tifffile.TiffFile(run(source, "erosion:radius=3mm", channels=["D", 1])) as file:
        assert_same(file.asarray(), mc.erosion(STACK[:, [3, 1]], ball(2), channel_axis=1))
        kept = file.imagej_metadata
        assert (kept["unit"], kept["spacing"], kept["Labels"]) == ("mm", 1.5, [*"dbdb"])
        assert [table[0, 0] for table in kept["LUTs"]] == [3, 1]
        assert file.pages[0].resolution == pytest.approx((1 / 1.5, 1 / 1.5))


@pytest.mark.slow
@either_way
@pytest.mark.parametrize("format", ["tiff", "ome-tiff", "npy", "ome-zarr", "ome-zarr-0.4"])
def test_calibration_and_names_survive_every_conversion(tmp_path, format, memory):
    converted = run(
        calibrated(tmp_path / "a.ome.tif"), "erosion:radius=0", format=format, memory=memory
    )
    back = run(
        converted, "erosion:radius=1um", format="ome-zarr", channels=AWKWARD.replace("\n", "")
    )
    yaozarrs.validate_zarr_store(back)
    (image,) = levels_of(back)
    assert (back.name, tuple(image.dims)) == ("a.ome.zarr", tuple("czyx"))
    assert_same(image.data.compute()[0], mc.erosion(STACK[1], disk(2)[None]))
    record = zarr.open(back).attrs["morphchain"]
    assert (record["steps"], record["earlier"]["steps"]) == (
        ["erosion:radius=1um"],
        ["erosion:radius=0"],
    )


@pytest.mark.slow
@either_way
@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_zarr_pyramid_gets_a_pyramid(tmp_path, version, memory):
    shards = {"chunks_per_shard": 2} if version == "0.5" else {}
    source = ome_zarr(tmp_path / "a.zarr", STACK, "czyx", version, (1, 2), **shards)
    target = run(source, memory=memory)
    yaozarrs.validate_zarr_store(target)
    assert (target / ".zgroup").exists() == (version == "0.4")
    expected = TOPHAT(STACK, "CZYX")
    for before, after in zip(levels_of(source), levels_of(target), strict=True):
        assert_same(after.data.compute(), expected)
        for name in ("dims", "scale", "translation", "axes_units"):
            assert getattr(after, name) == getattr(before, name)
        expected = halved(expected)


@either_way
def test_a_tiff_of_several_series_and_a_pyramid_of_labels(tmp_path, memory):
    labels = (noise((131, 150), "u1") * blobs((131, 150))).astype("u4")
    with tifffile.TiffWriter(source := tmp_path / "a.tif", ome=True) as writer:
        writer.write(labels, subifds=1, tile=(32, 32), metadata={"Name": "first"})
        writer.write(labels[::2, ::2], subfiletype=1, tile=(32, 32))
        writer.write(STACK[0], metadata={"axes": "TYX", "Name": "second"})
    with tifffile.TiffFile(run(source, "dilate_labels:radius=2", memory=memory)) as file:
        first, second = file.series
        assert (first.name, second.name, second.axes) == ("first", "second", "TYX")
        assert_same(first.asarray(), mc.dilate_labels(labels, 2))
        assert_same(first.levels[1].asarray(), first.asarray()[::2, ::2])
        assert_same(second.asarray(), mc.dilate_labels(STACK[0], 2, axes=(1, 2)))
    assert "holds 2 images" in failure(source, format="npy")
    store = run(source, "dilate_labels:radius=2", format="ome-zarr", memory=memory)
    yaozarrs.validate_zarr_store(store)
    assert [len(levels_of(store / series)) for series in "01"] == [2, 1]


def test_a_plate_keeps_its_wells(tmp_path):
    plate = zarr.open_group(source := tmp_path / "plate.zarr", mode="w")
    wells = [{"path": "A/1", "rowIndex": 0, "columnIndex": 0}]
    layout = {"rows": [{"name": "A"}], "columns": [{"name": "1"}], "wells": wells}
    plate.attrs["ome"] = {"version": "0.5", "plate": layout}
    well = plate.create_group("A").create_group("1")
    well.attrs["ome"] = {"version": "0.5", "well": {"images": [{"path": "0"}, {"path": "1"}]}}
    for field, pixels in enumerate(STACK):
        ome_zarr(source / f"A/1/{field}", pixels, "zyx")
    target = run(source, format="ome-zarr-0.4")
    yaozarrs.validate_zarr_store(target)
    assert_same(levels_of(target / "A/1/1")[0].data.compute(), TOPHAT(STACK[1], "ZYX"))


def test_an_ome_tiff_set_is_written_once(tmp_path):
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(2)
    )
    sizes = (
        'SizeX="90" SizeY="70" SizeZ="2" SizeC="1" SizeT="1" DimensionOrder="XYZCT" Type="uint16"'
    )
    for z in range(2):
        image = f'<Image ID="Image:0"><Pixels ID="Pixels:0" {sizes}>{planes}</Pixels></Image>'
        xml = f'<?xml version="1.0"?><OME xmlns="urn:ome" UUID="urn:uuid:{z}">{image}</OME>'
        tiff(tmp_path / f"in/{z}.ome.tif", STACK[0, z], description=xml, metadata=None, ome=False)
    first, second = mc.batch.run(tmp_path / "in", tmp_path / "out", TOPHAT).outcomes
    assert (first.status, second.status) == ("written", "skipped")
    assert_same(tifffile.imread(first.target), TOPHAT(STACK[0, :2], "ZYX"))


@pytest.mark.parametrize(
    "pixels",
    [PLANE, RGB, noise((20, 30, 3)), blobs((40, 51))],
    ids=["gray", "rgb", "rgb48", "1-bit"],
)
def test_png(tmp_path, pixels):
    source = tmp_path / "a.PNG"
    if pixels.dtype == bool:
        PIL.Image.fromarray(pixels).save(source)
    else:
        source.write_bytes(imagecodecs.png_encode(pixels))
    target = run(source, spacing=0.25)
    with PIL.Image.open(target) as picture:
        result = np.array(picture) if pixels.dtype == bool else imagecodecs.imread(target)
        assert picture.info["dpi"] == pytest.approx((101600, 101600))
        assert json.loads(picture.info["morphchain"])["version"] == mc.__version__
    assert_same(result, TOPHAT(pixels, "YXS"[: pixels.ndim]))


def test_a_palette_png_keeps_its_colours(tmp_path):
    picture = PIL.Image.fromarray(indices := noise((30, 40), "u1") % 4)
    picture.putpalette(range(12))
    picture.save(source := tmp_path / "a.png")
    with PIL.Image.open(run(source, "erode_labels:radius=1")) as result:
        assert result.getpalette()[:12] == [*range(12)]
        assert_same(np.array(result), mc.erode_labels(indices, 1))


def test_jpeg_becomes_png_and_stays_upright(tmp_path):
    exif = PIL.Image.Exif()
    exif[274] = 6
    PIL.Image.fromarray(RGB).save(source := tmp_path / "a.JPG", exif=exif)
    with PIL.Image.open(source) as before, PIL.Image.open(run(source)) as after:
        assert (after.format, after.getexif()[274]) == ("PNG", 6)
        assert_same(np.array(after), TOPHAT(np.array(before), "YXS"))


@either_way
def test_opacity_is_left_alone(tmp_path, memory):
    pixels = noise((100, 140, 4), "u1")
    source = tiff(tmp_path / "a.tif", pixels, photometric="rgb")
    expected = np.dstack([TOPHAT(pixels[..., :3], "YXS"), pixels[..., 3]])
    assert_same(tifffile.imread(run(source, memory=memory)), expected)
    signed = tifffile.imread(run(source, "laplacian:radius=1", overwrite=True, memory=memory))
    assert_same(signed, mc.laplacian(pixels[..., :3], disk(1), channel_axis=-1))


@either_way
def test_npy_in_any_order(tmp_path, memory):
    np.save(source := tmp_path / "a.npy", np.asfortranarray(RGB.astype(">f4")))
    assert "--axes" in failure(source)
    expected = TOPHAT(RGB.astype("f4"), "YXC")
    assert_same(np.load(run(source, axes="YXC", memory=memory), mmap_mode="r"), expected)
    converted = run(source, axes="YXC", format="tiff", memory=memory)
    assert_same(tifffile.imread(converted), expected.transpose(2, 0, 1))


@either_way
def test_labels_saved_as_floats_and_masks_saved_as_bytes(tmp_path, memory):
    labels = noise(PLANE.shape, "u1") // 128 * blobs(PLANE.shape) * 70_000.0
    source = tiff(tmp_path / "labels.tif", labels.astype("f4"), imagej=True)
    expected = mc.dilate_labels(labels.astype(int), 2).astype("f4")
    assert_same(tifffile.imread(run(source, "dilate_labels:radius=2", memory=memory)), expected)
    mask = blobs((300, 250))
    source = tiff(tmp_path / "mask.tif", mask * np.uint8(255))
    result = tifffile.imread(run(source, "binary_erosion:radius=3", memory=memory))
    assert_same(result, mc.binary_erosion(mask, disk(3)) * np.uint8(255))
    gray = tiff(tmp_path / "gray.tif", PLANE / 3)
    assert "no int64" in failure(gray, "erode_labels:radius=1", memory=memory)
    assert "threshold" in failure(gray, "binary_erosion:radius=1", memory=memory)


def test_results_that_imagej_cannot_hold(tmp_path):
    metadata = {"axes": "ZYX", "unit": "micron", "spacing": 3}
    source = tiff(tmp_path / "a.tif", STACK[0], imagej=True, resolution=(2, 2), metadata=metadata)
    target = run(source, "laplacian:radius=1")
    assert_same(tifffile.imread(target), mc.laplacian(STACK[0], ball(1)))
    assert ome_of(target).find(".//{*}Pixels").get("PhysicalSizeZ") == "3.0"
    mask = tifffile.imread(run(source, "threshold:value=9000", overwrite=True))
    assert_same(mask, (STACK[0] > 9000) * np.uint8(255))


@pytest.mark.parametrize(
    "options", [{}, {"metadata": None}, {"photometric": "rgb", "planarconfig": 2}]
)
def test_unnamed_axes_are_never_guessed(tmp_path, options):
    pixels = STACK[0, :4]
    source = tiff(tmp_path / "a.tif", pixels, **({"photometric": "minisblack"} | options))
    assert "--axes" in failure(source)
    assert "names 4 axes" in failure(source, axes="TZYX")
    assert_same(tifffile.imread(run(source, axes="zyx")), TOPHAT(pixels, "ZYX"))
    planes = run(source, planes=True, overwrite=True)
    assert_same(tifffile.imread(planes), TOPHAT(pixels, "TYX"))


def test_a_printers_resolution_is_no_calibration(tmp_path):
    source = tiff(tmp_path / "a.tif", PLANE, resolution=(72, 72), resolutionunit="inch")
    assert "no calibration" in failure(source, "erosion:radius=1mm")
    with tifffile.TiffFile(run(source)) as file:
        assert file.pages[0].resolution == (72, 72)
    target = run(source, "erosion:radius=1um", spacing="500 nm", overwrite=True)
    assert_same(tifffile.imread(target), mc.erosion(PLANE, disk(2)))
    with tifffile.TiffFile(target) as file:
        assert file.pages[0].get_resolution("micrometer") == (2, 2)


def test_names_stay_text(tmp_path):
    source = ome_zarr(
        tmp_path / ("a&b.zarr" if os.name == "nt" else "a&<b>.zarr"), STACK[:, 0], "cyx"
    )
    group = zarr.open_group(source, mode="r+")
    names = [AWKWARD, "\x07bell"]
    group.attrs["ome"] |= {"omero": {"channels": [{"label": name} for name in names]}}
    written = zarr.open_group(run(source)).attrs
    assert [channel["label"] for channel in written["ome"]["omero"]["channels"]] == names
    assert written["morphchain"]["source"]["name"] == source.name
    channels = ome_of(run(source, format="ome-tiff")).findall(".//{*}Channel")
    assert [channel.get("Name") for channel in channels] == [
        AWKWARD.replace("\n", " "),
        "\ufffdbell",
    ]
    assert "only 0 (a <b>" in failure(source, format="npy", channels="GFP")


@pytest.mark.parametrize(
    "steps",
    [
        [
            "erosion:radius=3,mode=wrap",
            "dilation:radius=2,mode=constant",
            "opening:radius=1,mode=wrap",
        ],
        ["white_tophat:radius=3", "threshold", "binary_closing:radius=2"],
        ["threshold:below=true", "thin"],
    ],
)
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_tiles_leave_no_seams(tmp_path, steps, dtype):
    pixels = (noise((2, 9, 60, 70), "u1") * blobs((2, 9, 60, 70))).astype(dtype)
    np.save(source := tmp_path / "a.npy", pixels)
    target = run(source, steps, axes="TZYX", memory="400kB")
    assert_same(np.load(target), mc.Pipeline(steps)(pixels, "TZYX"))


def test_a_global_step_that_does_not_fit_is_refused_by_name(tmp_path):
    source = tiff(tmp_path / "a.tif", blobs((600, 600)))
    assert failure(source, "skeletonize", memory=CRAMPED).startswith("skeletonize must see")
    assert "--memory" in failure(source, format="png", memory=CRAMPED)
