"""Labels in Deflate, as we and others read them, and LZW by libtiff."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageSequence
import pytest
import tifffile
from examples import assert_same, noise
from sample_files import CRAMPED, bioformats, failure, run, tiff

import morphchain
from morphchain import batch
from morphchain.cli import main
from morphchain.files import formats
from morphchain.files.pixels import rearranged
from morphchain.files.tiff import lzw
from morphchain.tiling.boxes import read

NONE, LZW, DEFLATE = 1, 5, 8
IMAGEJ = Path("/usr/share/java/ij.jar")  # from Debian's libij-java
# A page of 1030×260 labels has a whole strip and a shorter one.
LAYOUTS = {
    "plane": ((1030, 260), {}),
    "lzw": ((1030, 260), {"compression": "lzw"}),
    "volume": ((2, 1030, 260), {"metadata": {"axes": "ZYX"}}),
    "ome": ((2, 1030, 260), {"ome": True, "metadata": {"axes": "ZYX"}}),
    "imagej": ((5, 40, 50), {"imagej": True, "metadata": {"axes": "ZYX"}}),
    "tiles": ((2, 100, 150), {"tile": (64, 48), "ome": True, "metadata": {"axes": "ZYX"}}),
    "column": ((40, 1), {}),
    "row": ((2, 1, 40), {"ome": True, "metadata": {"axes": "ZYX"}}),
}
either_way = pytest.mark.parametrize("memory", [None, CRAMPED], ids=["whole", "tiled"])


def specks(shape):
    return np.uint8(255) * (noise(shape, "u1") > 230)


def labelled(folder, layout, **options):
    """The output of `label`, and what it should hold."""
    shape, stored = LAYOUTS[layout]
    mask = specks(shape)
    target = run(tiff(folder / f"{layout}.tif", mask, **stored), "label", **options)
    return target, morphchain.label(mask > 0)


def codecs(path):
    with tifffile.TiffFile(path) as file:
        return {level.keyframe.compression for series in file.series for level in series.levels}


@pytest.mark.parametrize("uncompressed", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_labels_have_their_own_codec(tmp_path, layout, uncompressed):
    target, expected = labelled(tmp_path, layout, uncompressed=uncompressed)
    assert codecs(target) == {NONE if uncompressed else DEFLATE}
    assert np.array_equal(tifffile.imread(target), expected)
    with PIL.Image.open(target) as image:
        pages = [np.array(page) for page in PIL.ImageSequence.Iterator(image)]
    assert np.array_equal(np.ravel(pages), expected.ravel())


@pytest.mark.parametrize("layout", ["plane", "ome", "tiles"])
def test_labels_that_come_in_pieces(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(rearranged, "_TILE_BYTES", 100_000)
    target, expected = labelled(tmp_path, layout, memory=CRAMPED if layout == "tiles" else "1MB")
    assert codecs(target) == {DEFLATE}
    assert np.array_equal(tifffile.imread(target), expected)


def labelled_pyramid(folder, **options):
    mask = specks((130, 150))
    with tifffile.TiffWriter(folder / "pyramid.ome.tif") as writer:
        writer.write(mask, subifds=1, tile=(64, 64))
        writer.write(mask[::2, ::2], subfiletype=1, tile=(64, 64))
    return run(folder / "pyramid.ome.tif", "label", **options)


@either_way
def test_a_pyramid_of_labels(tmp_path, memory):
    deflated = labelled_pyramid(tmp_path, memory=memory).rename(tmp_path / "deflated.tif")
    plain = labelled_pyramid(tmp_path, uncompressed=True)
    assert (codecs(deflated), codecs(plain)) == ({DEFLATE}, {NONE})
    for level in 0, 1:
        assert_same(tifffile.imread(deflated, level=level), tifffile.imread(plain, level=level))


def test_labels_of_a_volume_that_is_one_pixel_wide(tmp_path):
    source = tiff(tmp_path / "a.tif", specks((2, 40, 1)), metadata={"axes": "ZYX"})
    deflated = run(source, "label").rename(tmp_path / "deflated.tif")
    plain = run(source, "label", uncompressed=True)
    assert_same(tifffile.imread(deflated), tifffile.imread(plain))


def test_labels_of_each_colour(tmp_path):
    mask = specks((30, 40, 3))
    target = run(tiff(tmp_path / "a.tif", mask, photometric="rgb"), "label")
    assert codecs(target) == {DEFLATE}
    assert np.array_equal(tifffile.imread(target), morphchain.label(mask > 0, channel_axis=2))


@pytest.mark.parametrize("steps", ["erosion:radius=1", "threshold"])
@pytest.mark.parametrize("codec", [NONE, LZW, DEFLATE])
def test_other_results_keep_the_inputs_codec(tmp_path, steps, codec):
    source = tiff(tmp_path / "a.tif", noise((30, 40)), compression=codec)
    assert codecs(run(source, steps, uncompressed=True)) == {codec}


@pytest.mark.parametrize("uncompressed", [False, True])
def test_the_codec_is_no_reason_to_make_an_output_again(tmp_path, uncompressed):
    target, _ = labelled(tmp_path, "plane", uncompressed=uncompressed)
    again = batch.run(tmp_path / "plane.tif", target.parent, "label", uncompressed=not uncompressed)
    assert again.outcomes[0].status == "skipped"


@pytest.mark.parametrize(("flags", "codec"), [([], DEFLATE), (["--uncompressed"], NONE)])
def test_count_and_the_flag(tmp_path, flags, codec):
    source = tiff(tmp_path / "a.tif", noise((60, 70)), compression="lzw")
    main(["count", str(source), "-o", str(tmp_path / "out"), "--radius=4", "--ring=2", *flags])
    assert codecs(tmp_path / "out/a.tif") == codecs(tmp_path / "out/ring/a.tif") == {codec}


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["lzw", "ome", "tiles"])
def test_bioformats_reads_the_labels(tmp_path, layout):
    target, expected = labelled(tmp_path, layout)
    bioformats("ImageConverter", target, tmp_path / "copy.ome.tif")
    assert np.array_equal(tifffile.imread(tmp_path / "copy.ome.tif"), expected)


@pytest.mark.slow
@pytest.mark.skipif(
    not (IMAGEJ.exists() and shutil.which("javac")), reason="needs ImageJ and a JDK"
)
def test_imagej_reads_the_labels(tmp_path):
    # ImageJ reads no tiles, whatever their codec.
    expected = dict(labelled(tmp_path, layout) for layout in LAYOUTS if layout != "tiles")
    for dtype in "u1", "u2", "u4":
        given = noise((5, 300, 500), dtype) % 200
        source = tiff(tmp_path / f"{dtype}.tif", given, metadata={"axes": "ZYX"})
        target = run(source, "remove_small_objects:max_size=0", kind="labels")
        assert codecs(target) == {DEFLATE}
        expected[target] = given
    reader = Path(__file__).with_name("ReadByImageJ.java")
    subprocess.run(
        ["java", "-Djava.awt.headless=true", "-cp", IMAGEJ, reader, *expected], check=True
    )
    for target, labels in expected.items():
        assert np.array_equal(np.fromfile(f"{target}.raw", ">f4"), labels.ravel()), target.name


def by_libtiff(path):
    with tifffile.TiffFile(path) as file:
        return lzw.decoded(file, file.series[0])


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "f4"])
@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("predictor", [False, True])
@pytest.mark.parametrize("shape", [(23, 31), (2, 5, 23, 31)])
def test_libtiff_gives_the_pixels(tmp_path, dtype, byteorder, predictor, shape):
    pixels = noise(shape, dtype)
    options = {"byteorder": byteorder, "predictor": predictor, "rowsperstrip": 5}
    path = tiff(tmp_path / "a.tif", pixels, compression="lzw", **options)
    assert_same(by_libtiff(path), tifffile.imread(path))


@pytest.mark.parametrize(
    "options",
    [
        {"photometric": "miniswhite"},
        {"photometric": "palette", "colormap": noise((3, 256))},
        {"photometric": "rgb"},
        {"tile": (16, 16)},
        {"bigtiff": True},
        {"extratags": [(274, "H", 1, 3, False)]},  # an orientation
        {"ome": True, "metadata": {"axes": "ZYX"}},
    ],
)
def test_lzw_in_other_layouts(tmp_path, options):
    pixels = noise((3, 23, 31), "u1")
    options = {"photometric": "minisblack"} | options
    path = tiff(tmp_path / "a.tif", pixels, compression="lzw", **options)
    assert_same(read(formats.read(path).images[0].pixels), pixels)


def test_lzw_in_several_series(tmp_path):
    series = noise((2, 23, 31))
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as writer:
        for pixels in series:
            writer.write(pixels, compression="lzw")
    images = formats.read(tmp_path / "a.ome.tif").images
    assert_same(np.stack([read(image.pixels) for image in images]), series)


@pytest.mark.parametrize("damage", [b"\xff", b"\x00"])
def test_damaged_lzw_is_refused(tmp_path, capfd, damage):
    path = tiff(tmp_path / "a.tif", noise((60, 70)), compression="lzw")
    path.write_bytes(path.read_bytes()[:-4000] + damage * 4000)
    assert "cannot be decoded" in failure(path)
    assert not capfd.readouterr().err
