"""Files that bend their format's rules, or hold more than the image."""

import json

import numpy as np
import pandas as pd
import pytest
import tifffile
import yaozarrs
import zarr
from examples import assert_same, noise
from sample_files import STEP, TOPHAT, by_bioformats, by_ome_types, levels_of, ome_zarr, run, tiff

from morphchain import batch
from morphchain.files import formats

PLANES = noise((2, 3, 40, 50))
SQUARES = np.kron(np.eye(3, dtype="u2"), np.pad(np.full((8, 8), 900, "u2"), 6))


def matrix_screener(folder, depth):
    """Each file lists the planes of both channels, and says that there is only one."""
    places = list(np.ndindex(2, depth))
    names = [f"image--Z{z:02}--C{channel:02}.ome.tif" for channel, z in places]
    listed = "".join(
        f'<TiffData FirstC="{c}" FirstZ="{z}"><UUID FileName="{name}">{name}</UUID></TiffData>'
        for name, (c, z) in zip(names, places, strict=True)
    )
    for name, place in zip(names, places, strict=True):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2008-09" '
            f'UUID="{name}"><Image ID="Image:0"><Pixels DimensionOrder="XYZCT" PixelType="uint16" '
            f'SizeX="50" SizeY="40" SizeZ="{depth}" SizeC="1" SizeT="1" PhysicalSizeX="0.25" '
            f'PhysicalSizeY="0.25">{listed}</Pixels></Image></OME>'
        )
        tiff(folder / name, PLANES[place], description=xml, metadata=None)
    return dict(zip(names, places, strict=True))


@pytest.mark.parametrize("depth", [1, 3])
def test_a_set_that_lists_more_than_it_claims_loses_no_plane(tmp_path, depth):
    places = matrix_screener(tmp_path / "in", depth)
    report = batch.run(tmp_path / "in", tmp_path / "out", STEP)
    assert [outcome.status for outcome in report.outcomes] == ["written"] * len(places)
    for name, place in places.items():
        assert_same(tifffile.imread(tmp_path / "out" / name), TOPHAT(PLANES[place]))
        assert by_ome_types(tmp_path / "out" / name)[0][1] == [None, 0.25, 0.25]


@pytest.mark.parametrize("transformations", [[], None, [{"type": "identity"}]])
@pytest.mark.parametrize("of_a_level", [False, True])
def test_a_store_with_no_transformations(tmp_path, transformations, of_a_level):
    source = ome_zarr(tmp_path / "a.zarr", PLANES[0, 0], "yx", version="0.4")
    attributes = json.loads((source / ".zattrs").read_text())
    (multiscale,) = attributes["multiscales"]
    owner = multiscale["datasets"][0] if of_a_level else multiscale
    owner["coordinateTransformations"] = transformations
    (source / ".zattrs").write_text(json.dumps(attributes))
    target = run(source)
    yaozarrs.validate_zarr_store(target)
    (level,) = levels_of(target)
    assert_same(level.data.compute(), TOPHAT(PLANES[0, 0]))
    assert level.scale["x"] == (1 if of_a_level else 0.5)


@pytest.mark.parametrize("marker", ["", "<Biomarker>CD8 &amp; co</Biomarker>"])
def test_a_vectra_scan_has_its_channels_and_no_thumbnail(tmp_path, marker):
    options = {"software": "PerkinElmer-QPI", "metadata": None, "resolutionunit": "centimeter"}

    def write(pixels, kind, about="", **more):
        root = "PerkinElmer-QPI-ImageDescription"
        xml = f"<{root}><ImageType>{kind}</ImageType>{about}</{root}>"
        writer.write(pixels, description=xml, resolution=(2e4, 2e4), **options, **more)

    names = ["<Name>DAPI</Name>", f"<Name>Opal 520</Name>{marker}"]
    with tifffile.TiffWriter(source := tmp_path / "scan.qptiff") as writer:
        for pixels, name in zip(PLANES[:, 0], names, strict=True):
            write(pixels, "FullResolution", name, tile=(16, 16))
        write(noise((8, 10, 3), "u1"), "Thumbnail")
        for pixels, name in zip(PLANES[:, 0], names, strict=True):
            write(pixels[::2, ::2], "ReducedResolution", name, tile=(16, 16))
        write(noise((30, 90, 3), "u1"), "Overview")
    target = run(source)
    assert_same(tifffile.imread(target), TOPHAT(PLANES[:, 0], "CYX"))
    channels = ["DAPI", "CD8 & co" if marker else "Opal 520"]
    assert by_ome_types(target) == [((1, 2, 1, 40, 50), [None, 0.5, 0.5], channels)]
    if not marker:
        assert by_bioformats(source)[0][2] == channels


@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("comes_first", [False, True])
@pytest.mark.parametrize(
    ("preview", "flags"), [(noise((9, 9, 3), "u1"), 0), (noise((9, 11), "u1"), 1)]
)
def test_a_preview_beside_the_image_is_not_counted(tmp_path, preview, flags, comes_first, metadata):
    pages = [(SQUARES, 0), (preview, flags)]
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for pixels, kind in reversed(pages) if comes_first else pages:
            writer.write(pixels, subfiletype=kind, metadata=metadata)
    report = batch.count(tmp_path / "a.tif", tmp_path / "out", radius=4)
    assert pd.read_csv(tmp_path / "out/images.csv")["count"].tolist() == [3]
    assert "Thumbnails" in str(report)


def test_a_second_smaller_image_is_no_preview(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(SQUARES)
        writer.write(SQUARES[:20, :25])
    assert batch.count(tmp_path / "a.tif", tmp_path / "out", radius=4).objects == 4


@pytest.mark.parametrize(
    ("unit", "micrometres"),
    [(r"\u03BCm", 0.5), (r"\u00B5m", 0.5), (r"\u03bcm", 0.5), (r"\u212B", 5e-5), (r"\u00C5", 5e-5)],
)
def test_imagejs_escapes_in_a_unit(tmp_path, unit, micrometres):
    path = tiff(
        tmp_path / "a.tif", SQUARES, imagej=True, resolution=(2, 2), metadata={"unit": unit}
    )
    assert formats.read(path).images[0].sizes["X"].micrometres == micrometres


COLOURS = [{"label-value": 2, "rgba": [255, 0, 0, 255]}]
NAMED = [{"label-value": 2, "class": "mitotic"}]


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ("dilate_labels:radius=1", {"colors": COLOURS, "properties": NAMED}),
        ("median:radius=1", {"colors": COLOURS, "properties": NAMED}),
        ("label", {}),
        (["threshold:value=0", "split_objects"], {}),
        (["threshold:value=0", "distance_transform_edt"], None),
        ("gaussian", None),
    ],
)
def test_a_stores_labels_keep_only_what_is_still_true(tmp_path, steps, expected):
    source = ome_zarr(tmp_path / "cells", (SQUARES > 0) * np.arange(60, dtype="i4") // 20, "yx")
    about = {"colors": COLOURS, "properties": [NAMED[0] | {"area": 64}]}
    zarr.open_group(source, mode="r+").attrs["ome"] |= {
        "image-label": about | {"source": {"image": "../../"}}
    }
    target = run(source, steps)
    yaozarrs.validate_zarr_store(target)
    assert zarr.open_group(target).attrs["ome"].get("image-label") == expected
