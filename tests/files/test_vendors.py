"""CZI, ND2, bioio's plugins, MRC and NIfTI."""

import sys
import tracemalloc
from contextlib import nullcontext
from datetime import timedelta
from types import SimpleNamespace

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from examples import assert_same, noise
from pylibCZIrw import czi
from sample_files import CRAMPED, STEP, TOPHAT, by_ome_types, failure, notes, run, tiff

import morphchain as mc
from morphchain import batch
from morphchain.files import formats
from morphchain.files.vendors import plugins
from morphchain.tiling.boxes import read

SCENES, VOLUME = noise((2, 2, 3, 70, 90)), noise((9, 60, 70), "i2") // 2
either_way = pytest.mark.parametrize("memory", [None, CRAMPED], ids=["whole", "tiled"])


def write_czi(path, scenes=SCENES):
    with czi.create_czi(str(path)) as file:
        for scene, channel, z in np.ndindex(scenes.shape[:3]):
            plane = np.atleast_3d(scenes[scene, channel, z])
            file.write(plane, (9999 * scene, 0), {"C": channel, "Z": z}, scene=scene)
        names = dict(enumerate(["DAPI", "GFP"][: scenes.shape[1]]))
        file.write_metadata(channel_names=names, scale_x=5e-7, scale_y=5e-7, scale_z=2e-6)
    return path


@either_way
def test_a_czi_becomes_ome_tiff(tmp_path, memory):
    target = run(write_czi(tmp_path / "a.czi"), memory=memory)
    assert target.name == "a.ome.tif"
    assert by_ome_types(target) == [((1, 2, 3, 70, 90), [2, 0.5, 0.5], ["DAPI", "GFP"])] * 2
    assert_same(tifffile.imread(target, series=1), TOPHAT(SCENES[1], "CZYX"))


@pytest.mark.parametrize(
    ("asked_ms", "kept_ms", "seconds"),
    [(None, 500, 0.5), (1, 3674, 3.674), (2000, 2003, 2), (2000, 0, 2)],
)
def test_an_nd2s_time_step_is_the_one_that_was_kept(asked_ms, kept_ms, seconds):
    """This stands in for bioio-nd2's reader, since the tests have no writer for ND2."""
    reader = SimpleNamespace(
        time_interval=asked_ms and timedelta(milliseconds=asked_ms),
        dims=SimpleNamespace(order="TYX"),
        xarray_dask_data=SimpleNamespace(coords={"T": np.arange(4.0) * kept_ms}),
    )
    assert plugins._seconds_a_frame(reader, ".nd2") == seconds


@pytest.mark.parametrize(
    ("flags", "axes"), [((1, 1, 1), "ZYX"), ((1, 1, 0), "YX"), ((0, 0, 0), "")]
)
def test_an_uncalibrated_nd2_has_no_pixel_size(monkeypatch, flags, axes):
    """The package nd2 gives 1 µm for such axes, and marks them in `axesCalibrated`."""
    channels = [SimpleNamespace(volume=SimpleNamespace(axesCalibrated=flags))]
    file = SimpleNamespace(metadata=SimpleNamespace(channels=channels), is_legacy=False)
    monkeypatch.setattr("nd2.ND2File", lambda _: nullcontext(file))
    assert plugins._calibrated_axes("a.nd2") == axes


def test_a_czi_needs_no_scale_and_may_name_channels_only_for_display(tmp_path):
    with czi.create_czi(str(source := tmp_path / "a.czi")) as file:
        for channel in range(2):
            file.write(SCENES[0, channel, 0, ..., None], plane={"C": channel})
        shown = czi.ChannelDisplaySettingsDataClass(
            True, czi.TintingMode.none, czi.Rgb8Color(0, 0, 0), 0, 1
        )
        file.write_metadata(
            channel_names={0: "DAPI", 1: "GFP"}, display_settings={0: shown, 1: shown}
        )
    data = source.read_bytes().replace(b"Distance", b"Whatever")
    assert data.count(b'Name="DAPI"') == 2
    source.write_bytes(data.replace(b'Name="DAPI"', b'Nome="DAPI"', 1))
    assert by_ome_types(run(source)) == [((1, 2, 1, 70, 90), [None] * 3, ["DAPI", "GFP"])]


def test_planes_of_a_czi_that_fill_no_grid_are_all_kept(tmp_path):
    places = [{"H": 0, "C": 0}, {"H": 0, "C": 1}, {"H": 1, "C": 0}]
    places += [{"H": 2, "C": 0, "Z": 4}, {"H": 2, "C": 0, "Z": 5}, {"H": 2, "C": 1, "Z": 5}]
    planes = noise((6, 20, 30))
    with czi.create_czi(str(source := tmp_path / "a.czi")) as file:
        for number, (place, plane) in enumerate(zip(places, planes, strict=True)):
            where = czi.CziWriter._format_plane({"T": 0, "Z": 0} | place)
            file._czi_writer.AddTile(where, file._format_data(plane[..., None]), 0, 0, number, "")
    first, second, third = (read(image.pixels) for image in formats.read(source).images)
    assert_same(first, planes[:2])
    assert_same(second, planes[2])
    assert_same(third, np.stack([planes[3:5], [0 * planes[5], planes[5]]]))
    assert "never acquired" in notes(source)
    assert len(by_ome_types(run(source))) == 3


def test_a_mosaic_is_put_together(tmp_path):
    with czi.create_czi(str(source := tmp_path / "a.czi")) as file:
        for place, tile in enumerate(SCENES[0, 0]):
            file.write(tile[..., None], (90 * place, 0))
    assert_same(tifffile.imread(run(source)), TOPHAT(np.hstack(SCENES[0, 0])))


def test_a_czi_stores_blue_first(tmp_path):
    colours = noise((30, 40, 3), "u1")
    source = write_czi(tmp_path / "a.czi", colours[None, None, None, ..., ::-1].copy())
    assert_same(tifffile.imread(run(source)), TOPHAT(colours, "YXS"))


def test_a_czi_is_read_lazily(tmp_path):
    scenes = noise((1, 1, 8, 1024, 1024))
    source = write_czi(tmp_path / "a.czi", scenes)
    box = slice(3, 4), slice(100, 200), slice(0, 50)
    formats.read(source).images[0].pixels[box]  # imports what it needs
    tracemalloc.start()
    tile = formats.read(source).images[0].pixels[box]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same(tile, scenes[0, 0][box])
    assert peak < scenes.nbytes / 3


def test_damaged_files_are_named_and_the_rest_go_on(tmp_path):
    tiff(tmp_path / "in/good.tif", VOLUME[0])
    whole = write_czi(tmp_path / "whole.czi").read_bytes()
    (tmp_path / "in/cut.czi").write_bytes(whole[: len(whole) // 2])
    for name in ("a.nd2", "b.lif", "c.czi", "d.mrc", "e.nii", "f.nii.gz", "g.lsm"):
        (tmp_path / "in" / name).write_bytes(b"not an image" * 99)
    report = batch.run(tmp_path / "in", tmp_path / "out", STEP)
    assert len(report.failed) == 8
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["good.tif"]


@pytest.mark.parametrize(
    ("name", "module", "format"), [("a.nd2", "bioio_nd2", "Nikon ND2"), ("a.mrc", "mrcfile", "MRC")]
)
def test_a_missing_reader_is_named(tmp_path, monkeypatch, name, module, format):
    monkeypatch.setitem(sys.modules, module, None)
    (source := tmp_path / name).touch()
    assert format in failure(source)
    assert 'pip install ".[formats]"' in failure(source)


PLUGIN = """
import dask.array, numpy, xarray
from bioio_base import reader, reader_metadata, types

class Reader(reader.Reader):
    scenes = ("only",)
    physical_pixel_sizes = types.PhysicalPixelSizes(None, 3.0, 3.0)
    _is_supported_image = staticmethod(lambda *_, **__: True)
    _read_immediate = None
    def __init__(self, image, **_):
        self._path = image
    def _read_delayed(self):
        pixels = dask.array.from_array(numpy.fromfile(self._path, "u1").reshape(2, 1, 5, 6))
        return xarray.DataArray(pixels, dims=list("MTYX"))

class ReaderMetadata(reader_metadata.ReaderMetadata):
    get_supported_extensions = staticmethod(lambda: [".own", ".txt"])
    get_reader = staticmethod(lambda: Reader)
"""


def test_any_installed_plugin_works(tmp_path, monkeypatch, request):
    import bioio.plugins

    (tmp_path / "bioio_own.py").write_text(PLUGIN)
    (about := tmp_path / "bioio_own-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: bioio-own\nVersion: 1\nRequires-Dist: bioio-base\n")
    (about / "entry_points.txt").write_text("[bioio.readers]\nbioio-own = bioio_own\n")
    monkeypatch.syspath_prepend(tmp_path)
    for forget in (plugins._other_suffixes.cache_clear, bioio.plugins.plugins_by_ext_cache.clear):
        forget()
        request.addfinalizer(forget)
    (tiles := noise((2, 5, 6), "u1")).tofile(source := tmp_path / "a.own")
    target = run(source)
    assert by_ome_types(target) == [((1, 1, 1, 5, 6), [None, 3, 3], [None])] * 2
    assert_same(tifffile.imread(target, series=1), TOPHAT(tiles[1]))
    assert not formats.can_read(tmp_path / "notes.txt")


@either_way
@pytest.mark.parametrize("dtype", ["<i2", ">f4"])
def test_an_mrc_map_keeps_its_geometry(tmp_path, dtype, memory):
    with mrcfile.new(source := tmp_path / "a.map", VOLUME.astype(dtype)) as file:
        file.voxel_size, file.header.origin, file.header.nxstart = (10, 10, 40), (1, 2, 3), -2
    with (
        mrcfile.open(source) as before,
        mrcfile.open(target := run(source, "erosion:radius=2nm", memory=memory)) as after,
    ):
        assert_same(after.data, mc.Pipeline("erosion:radius=2")(before.data, "TYX"))
        for key in ("cella", "cellb", "origin", "nxstart", "mapc", "ispg", "mz"):
            assert after.header[key] == before.header[key]
    assert mrcfile.validate(target)
    assert batch.run(source, target.parent, "erosion:radius=2nm").outcomes[0].status == "skipped"
    assert "another job" in failure(source)
    assert_same(
        mrcfile.read(run(source, "threshold:value=0", overwrite=True)), (VOLUME > 0).astype("i1")
    )
    assert "origin" in notes(source, format="ome-tiff")


@either_way
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_a_nifti_volume_keeps_its_place_and_values(tmp_path, name, memory):
    affine = np.array([[0, -0.5, 0, 7], [0.5, 0, 0, 8], [0, 0, 2, 9], [0, 0, 0, 1]])
    volume = nibabel.Nifti1Image(VOLUME.T, affine, nibabel.Nifti1Header(endianness=">"), dtype="i2")
    volume.header.set_xyzt_units("mm")
    volume.header.set_slope_inter(2, -1000)
    nibabel.save(volume, source := tmp_path / name)
    values = nibabel.load(source).get_fdata()
    for step in ("erosion:radius=1mm", "white_tophat:radius=1mm", "threshold:value=0"):
        after = nibabel.load(target := run(source, step, overwrite=True, memory=memory))
        pixels = VOLUME.T if "threshold" in step else values
        assert_same(
            after.get_fdata(), mc.Pipeline(step)(pixels, "XYZ", (500, 500, 2000)).astype(float)
        )
        assert_same(after.affine, affine)
    assert batch.run(source, target.parent, step).outcomes[0].status == "skipped"
    rescaled = nibabel.load(run(source, spacing="1mm", overwrite=True))
    assert (
        rescaled.header.get_zooms()
        == tuple(nibabel.affines.voxel_sizes(rescaled.affine))
        == (1, 1, 1)
    )
