"""Outputs as other people's readers see them. Fiji and QuPath open files with Bio-Formats."""

import json

import numpy as np
import pytest
import tifffile
import zarr
from examples import noise
from ome_zarr_models import open_ome_zarr
from sample_files import STEP, bioformats, by_bioformats, by_ome_types, run, tiff

from morphchain import batch
from morphchain.files.tiff.reading import RECORD_TAG

STACK, NAMES = noise((3, 2, 5, 20, 30)), ["DAPI µ名", "a <b> & c"]
EXPECTED = (STACK.shape, [2, 0.5, 0.25], NAMES)


@pytest.fixture
def source(tmp_path):
    sizes = {"PhysicalSizeZ": 2, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.25}
    metadata = {"axes": "TCZYX", "Channel": {"Name": ["0", "1"]}, **sizes}
    path = tiff(tmp_path / "a.ome.tif", STACK, ome=True, metadata=metadata)
    xml = tifffile.tiffcomment(path).replace('Name="0"', 'Name="DAPI µ名"')
    tifffile.tiffcomment(path, xml.replace('Name="1"', 'Name="a &lt;b> &amp; c"').encode())
    return path


def test_ome_types(source):
    target = run(source)
    assert by_ome_types(target) == [EXPECTED]
    assert "&#" not in tifffile.tiffcomment(target)


@pytest.mark.slow
def test_bioformats_reads_an_ome_tiff(source):
    assert by_bioformats(run(source)) == [EXPECTED]


@pytest.mark.slow
def test_bioformats_reads_an_imagej_tiff(source):
    ((shape, lengths, _),) = by_bioformats(run(source, format="tiff"))
    assert (shape, lengths) == EXPECTED[:2]


@pytest.mark.slow
def test_bioformats_sees_the_axes_that_were_given(tmp_path):
    source = tiff(tmp_path / "a.tif", STACK[0, 0], photometric="minisblack")
    target = run(source, axes="ZYX", spacing="2x0.5x0.25um")
    assert by_bioformats(target) == [((1, 1, 5, 20, 30), EXPECTED[1], [None])]


@pytest.mark.slow
def test_bioformats_reads_more_labels_than_16_bits_hold(tmp_path):
    dots = np.tile(np.uint8([[255, 0], [0, 0]]), (260, 260))
    labels = run(tiff(tmp_path / "a.tif", dots, imagej=True), "label")
    bioformats("ImageConverter", labels, tmp_path / "copy.ome.tif")
    read = tifffile.imread(tmp_path / "copy.ome.tif")
    assert read[::2, ::2].ravel().tolist() == list(range(1, 260**2 + 1))


@pytest.mark.parametrize("format", ["ome-zarr", "ome-zarr-0.4"])
def test_an_independent_model_of_ome_zarr(source, format):
    group = zarr.open_group(run(source, format=format), mode="r")
    attributes = (
        open_ome_zarr(group).ome_attributes
        if format == "ome-zarr"
        else open_ome_zarr(group).attributes
    )
    (multiscale,) = attributes.multiscales
    assert [(axis.name, axis.unit) for axis in multiscale.axes] == [
        *(("t", None), ("c", None)),
        *((axis, "micrometer") for axis in "zyx"),
    ]
    assert multiscale.datasets[0].coordinateTransformations[0].scale[2:] == EXPECTED[1]
    assert group[multiscale.datasets[0].path].shape == STACK.shape
    assert [channel["label"] for channel in attributes.model_dump()["omero"]["channels"]] == NAMES


def as_released(target, xml=lambda text: text, **changes):
    """Turns an output into one of the first release, which had no notes."""
    with tifffile.TiffFile(target, mode="r+") as file:
        tags = file.pages.first.tags
        record = json.loads(tags[RECORD_TAG].value)
        del record["notes"]
        record["images"][0] |= changes
        tags[RECORD_TAG].overwrite(json.dumps(record))
        tags[270].overwrite(xml(tags[270].value).encode())


def test_a_rerun_mends_what_an_earlier_release_wrote_wrongly(source):
    def rerun():
        return batch.run(source, target.parent, STEP).outcomes[0].status

    as_released(target := run(source))
    assert rerun() == "skipped"
    target.unlink()
    as_released(run(source), lambda text: text.replace("µ", "&#181;"))
    assert (rerun(), rerun()) == ("written", "skipped")
    assert "&#" not in tifffile.tiffcomment(target)
    as_released(target, sizes={})
    assert rerun() == "written"
