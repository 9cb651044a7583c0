"""Pipelines: how they run, how they are saved, and how they name mistakes."""

import inspect
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from example_steps import example_steps
from examples import assert_same, noise
from skimage import data, morphology
from skimage.filters import threshold_otsu

import morphchain as mc
from morphchain import Pipeline, Step
from morphchain.catalogue import OPERATIONS
from morphchain.cli import main
from morphchain.engines import dispatch

COINS = data.coins()[20:90, 10:100]
STEPS = ["white_tophat:radius=9", "threshold", "opening:radius=1,shape=box"]


def by_scikit_image(plane):
    plane = morphology.white_tophat(plane, morphology.disk(9))
    return morphology.opening(plane > threshold_otsu(plane), np.ones((3, 3)))


def test_time_and_channels_never_mix(run):
    movie = np.stack([np.dstack([COINS, COINS // 4]), np.dstack([~COINS, COINS[::-1]])])
    expected = [np.dstack([by_scikit_image(frame[..., c]) for c in range(2)]) for frame in movie]
    assert_same(run(Pipeline.parse(STEPS), movie, axes="TYXC"), np.stack(expected))


@pytest.mark.parametrize(
    ("radius", "keywords"),
    [
        ("2um", {"spacing": (2, 0.5, 0.5)}),
        ("2000 nm", {"spacing": (1, 2, 0.5, 0.5)}),
        ("2µm", {"spacing": {"x": 500, "y": 500, "z": 2000}, "unit": "nanometers"}),
        ("1x4x4", {}),
    ],
)
def test_one_voxel_dilated_by_two_micrometres(radius, keywords):
    image = np.zeros((2, 7, 11, 11), np.uint16)
    image[0, 3, 5, 5] = 9
    grown = Pipeline([Step("dilation", radius=radius)])(image, "CZYX", **keywords)
    assert (np.count_nonzero(grown), *np.ptp(np.argwhere(grown), axis=0) + 1) == (51, 1, 3, 9, 9)


def test_planes_and_the_order_of_axes():
    volume = noise((9, 4, 12))
    pipeline = Pipeline.parse(["erosion:radius=3,shape=line,angle=30"])
    planes = [pipeline(plane.T).T for plane in volume.swapaxes(0, 1)]
    assert_same(pipeline(volume, "xzy", planes=True), np.stack(planes, axis=1))


def example_of(entry):
    """Return steps that end with an operation, and a volume of a kind that they take."""
    steps = example_steps(entry, radius="1um", max_num_iter=2, value=100)
    smooth = np.stack([np.roll(data.coins()[20:100:1, 10:100], 2 * z, 1) for z in range(18)])
    smooth = smooth + noise(smooth.shape, "u1") // 64
    volumes = {"gray": smooth, "mask": smooth > 125, "labels": smooth // 60 % 3}
    usual_kind = next(iter(entry.kinds))
    return steps, volumes[usual_kind]


GEOMETRY = {"axes": "ZYX", "spacing": (1, 0.4, 0.25)}


@pytest.mark.slow
@pytest.mark.parametrize("name", OPERATIONS)
def test_every_operation_runs_prints_saves_and_knows_its_reach(name):
    steps, volume = example_of(OPERATIONS[name])
    pipeline = Pipeline(steps)
    step = steps[-1]
    result = pipeline(volume, **GEOMETRY)
    assert result.shape == volume.shape
    assert (result.dtype == bool) == (next(iter(step.operation.kinds.values())) == "mask")
    script = {}
    exec(pipeline.to_python(**GEOMETRY), script)
    assert_same(script["process"](volume), result)
    assert Pipeline.from_toml(pipeline.to_toml()) == eval(repr(pipeline)) == pipeline
    assert pickle.loads(pickle.dumps(pipeline)) == pipeline

    reach = pipeline.reach(**GEOMETRY)
    if reach is None:
        assert pipeline.global_steps[-1] == step
        return
    inner = [range(8, 10), range(35, 45), range(41, 49)]
    outer = tuple(
        slice(max(span.start - far, 0), span.stop + far)
        for span, far in zip(inner, reach.values(), strict=True)
    )
    again = np.zeros_like(result)
    again[outer] = pipeline(volume[outer], **GEOMETRY)
    assert_same(again[np.ix_(*inner)], result[np.ix_(*inner)])


def test_the_catalogue_covers_every_filter_with_its_own_defaults():
    functions = (getattr(mc, name) for name in mc.__all__)
    filters = {
        f.__name__
        for f in functions
        if inspect.isfunction(f) and "axes" in inspect.signature(f).parameters
    }
    of_no_use = {"granulometry", "max_tree", "max_tree_local_maxima"}  # to a later step
    need_more = {"flood", "flood_fill", "expand_labels"}
    give_tables = {"label_neighbors", "measure", "measure_skeleton"}
    assert filters - set(OPERATIONS) == of_no_use | need_more | give_tables
    for name, entry in OPERATIONS.items():
        signature = inspect.signature(getattr(mc, name)).parameters
        for parameter in entry.parameters:
            if parameter.name not in signature or parameter.default is None:
                continue
            allowed = [parameter.default, inspect.Parameter.empty]
            if parameter.default in ("stable", "auto", ""):  # A step has these words for None.
                allowed.append(None)
            assert signature[parameter.name].default in allowed


def test_reach_adds_up_or_is_global():
    pipeline = Pipeline.parse(["opening:radius=2um", "threshold:value=1", "prune:length=3"])
    assert pipeline.reach("TZYX", (2, 0.5, 0.5)) == {"T": 0, "Z": 2, "Y": 11, "X": 11}
    for text in ("threshold", "thin", "prune:length=stable"):
        assert Pipeline.parse([text]).reach() is None


@pytest.mark.parametrize(
    ("size", "axes", "kept"),
    [
        ("8", "ZYX", 12),
        ("1um3", "ZYX", 20),
        ("4 µm³", "ZYX", 12),
        ("6e9nm^3", "ZYX", 0),
        ("1um2", "TYX", 12),
        ("0.99um²", "TYX", 20),
        ("3px", "TYX", 20),
    ],
)
def test_sizes_in_pixels_or_real_units(size, axes, kept):
    mask = np.zeros((2, 2, 8), bool)
    mask[..., :2] = mask[..., 5:] = True
    pipeline = Pipeline([f"remove_small_objects:max_size={size}"])
    assert Pipeline.from_toml(pipeline.to_toml()) == pipeline
    assert pipeline(mask, axes, {"Z": 2, "Y": 0.5, "X": 0.5}).sum() == kept


def test_splitting_and_distances_follow_the_shape_of_a_voxel():
    z, y, x = np.ogrid[:13, :21, :21]
    pair = np.any([np.hypot(np.hypot(y - 10, x - 10), 3 * (z - at)) < 9 for at in (4, 9)], axis=0)
    assert Pipeline("split_objects")(pair, "ZYX", (0.3, 0.1, 0.1)).max() == 2
    assert Pipeline("split_objects")(pair, "ZYX").max() == 1
    distances = Pipeline("distance_transform_edt:unit=nm")(pair, "ZYX", (0.3, 0.1, 0.1))
    assert_same(distances, mc.distance_transform_edt(pair, (300, 100, 100)))


def test_no_steps_give_a_copy():
    result = Pipeline.from_toml(Pipeline().to_toml())(COINS)
    assert_same(result, COINS)
    assert not np.shares_memory(result, COINS)


@pytest.mark.emulated
@pytest.mark.parametrize(("device", "round_trips"), [("cuda:1", 1), ("auto", 2)])
def test_intermediates_stay_on_the_device(machine, monkeypatch, device, round_trips):
    monkeypatch.setattr(dispatch, "program_pays", lambda *_: True)
    assert_same(Pipeline.parse(STEPS)(COINS, device=device), by_scikit_image(COINS))
    assert machine.copies.count(("down", COINS.shape, True)) == round_trips


@pytest.mark.emulated
@pytest.mark.parametrize("share", [0.6, 1.5])
def test_an_image_too_large_to_stay_goes_through_in_boxes(machine, share):
    image = noise((300, 400))
    pipeline = Pipeline.parse(["opening:radius=2", "gradient:radius=1"])
    machine.memory_limit = share * image.nbytes
    assert_same(pipeline(image, device="cuda"), pipeline(image, device="cpu"))
    assert machine.failed_allocations
    assert len(machine.launches) > 3


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (
            ["threshold", "opnening:radius=1"],
            "step 2: unknown operation 'opnening'. The nearest is 'opening'",
        ),
        (["opening:raduis=1"], "step 1: unknown key 'raduis'. The nearest is 'radius'"),
        (["opening:radius=1,shape=disc"], "The nearest is 'disk'"),
        (["opening:radius=1,radius=2"], "radius is given twice"),
        (["opening"], "needs a radius"),
        (["opening:radius=-1"], "radius must be 0 or more"),
        (["opening:radius=1,5um"], "decimals with a point"),
        (["opening:radius=2inch"], "unknown unit"),
        (["opening:radius=nan"], "radius must be like"),
        (["opening:radius=1e999"], "radius must be a number"),
        (["opening:radius=__import__('os')"], "radius must be like"),
        (["remove_small_holes:max_size=20um"], "write um2 or um3"),
        (["remove_small_holes:max_size=-1um2"], "max_size must be 0 or more"),
        (["threshold:value=triangel"], "The nearest is 'triangle'"),
        (["prune:length=1.5"], "whole number"),
        (["threshold:below=perhaps"], "true or false"),
        (["hit_or_miss:pattern=00/0"], "row 2"),
        (["laplacian:radius=1", "thin"], r"step 2 \(thin\): it takes a mask, .* threshold step"),
    ],
)
def test_bad_steps(texts, message):
    with pytest.raises(ValueError, match=message):
        Pipeline.parse(texts)


@pytest.mark.parametrize(
    ("last", "keywords", "message"),
    [
        ("opening:radius=2um", {}, r"step 2 \(opening\): radius 2um needs .* no calibration"),
        ("opening:radius=2um", {"spacing": {"Y": 1}}, "pixel size along X"),
        ("opening:radius=2um", {"spacing": 1, "unit": "px"}, "no calibration"),
        ("remove_small_holes:max_size=2um2", {}, "2um2 needs .* no calibration"),
        ("remove_small_holes:max_size=2um3", {"spacing": 1}, "is a volume.*Write um2"),
        ("opening:radius=1x2x3", {}, "has 3 parts"),
        ("opening:radius=99999", {}, "too large"),
        ("opening:radius=1,angle=5", {}, "only to a line"),
        ("binary_median:radius=20", {}, r"step 2 \(binary_median\): the window has"),
        ("thin", {"axes": "CX"}, "axes Y and X"),
        ("thin", {"axes": "ZYX"}, "names 3 axes"),
        ("thin", {"axes": "XX"}, "twice"),
        ("thin", {"axes": "CT"}, "no spatial axis"),
        ("thin", {"spacing": -1}, "spacing must be positive"),
        ("thin", {"device": "tpu"}, "device must be"),
    ],
)
def test_nothing_runs_before_all_is_checked(monkeypatch, last, keywords, message):
    monkeypatch.setattr(mc.pipelines.pipeline.CallGroup, "run", None)
    with pytest.raises(ValueError, match=message):
        Pipeline.parse(["threshold", last])(COINS, **keywords)


def test_the_image_must_suit_the_first_step():
    with pytest.raises(ValueError, match="takes labels or a mask, and would get a gray image"):
        Pipeline.parse(["erode_labels:radius=1"])(COINS / 2)
    with pytest.raises(ValueError, match='say what its axes are, such as axes="ZYX"'):
        Pipeline.parse(STEPS)(np.ones((3, 3, 3)))


FORMAT_1 = Path(__file__).parents[1] / "released" / "pipeline-format-1.toml"
SAVED = Pipeline.parse(
    ["subtract_background:radius=2.5um,light_background=true", "threshold", "thin"]
)
TYPED = """# Zellen, größer als 2 µm
Format = 1

[[Step]]
Operation = "Subtract Background"
RADIUS = " 2.5 µm "
light-background = True

[[step]]
operation = 'threshold'
[[step]]
operation = "thin"
"""


def test_format_1_is_what_is_written_and_still_opens(tmp_path):
    SAVED.save(tmp_path / "é.toml")
    assert (tmp_path / "é.toml").read_text() == FORMAT_1.read_text()
    assert Pipeline.load(FORMAT_1) == SAVED
    assert [path.name for path in tmp_path.iterdir()] == ["é.toml"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    (tmp_path / "p.toml").write_bytes(TYPED.replace("\n", newline).encode(encoding))
    assert Pipeline.load(tmp_path / "p.toml") == SAVED


def test_a_stray_byte_in_a_comment_and_a_markdown_fence(tmp_path):
    (tmp_path / "p.toml").write_bytes(b"```toml\n# \xe9\n" + TYPED.encode() + b"```\n")
    assert Pipeline.load(tmp_path / "p.toml") == SAVED


@pytest.mark.parametrize(
    "unit", ["\u00b5m", "\u03bcm", "um", "UM", "micron", "Microns", "\u00a0micrometres"]
)
def test_spellings_of_the_micrometre(unit):
    assert Pipeline.from_toml(f"steps = [“erosion: radius = 2{unit}”]") == Pipeline(
        "erosion:radius=2um"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 3\nnew_key = 1", "p.toml: it has format 3.*upgrade morphchain"),
        ("format = 0\nstep = []", "format must be"),
        ("formt = 1", "The nearest is 'format'"),
        ("", "no steps"),
        ("\n\n[[step]]\nradius = 2um", "line 4.*needs quotes"),
        ("[[step]]\nradius = 2", "step 1: it has no operation"),
        ('[[step]]\noperaton = "thin"', "step 1: .*The nearest is 'operation'"),
        ('steps = ["thin", 5]', "step 2: 5 is neither"),
        ('[[step]]\noperation = "erosion"\nradius = true', "radius must be a number"),
        ("#" * 2**21, "too large"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        Pipeline.load(tmp_path / "p.toml")


def test_a_failed_save_keeps_the_earlier_file(tmp_path, monkeypatch):
    SAVED.save(tmp_path / "p.toml")

    def disk_full(path, *_, **__):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", disk_full)
    with pytest.raises(OSError, match=r"No space.*p\.toml"):
        Pipeline().save(tmp_path / "p.toml")
    assert [Pipeline.load(path) for path in tmp_path.iterdir()] == [SAVED]


def test_the_command_line_follows_the_catalogue(capsys):
    assert main(["operations"]) == 0
    overview = capsys.readouterr().out
    assert re.findall(r"^  (\w+)", overview, re.MULTILINE) == list(OPERATIONS)
    assert "\nObjects\n  find_nuclei" in overview
    for name, entry in OPERATIONS.items():
        assert main(["operations", name]) == 0
        printed = capsys.readouterr().out
        assert all(f"  {parameter.name} " in printed for parameter in entry.parameters)
    assert main(["pipeline", str(FORMAT_1)]) == 0
    assert capsys.readouterr().out.splitlines() == list(map(str, SAVED))


def test_a_step_takes_any_radius_that_its_function_does():
    assert Pipeline("dilate_labels:radius=1e9")(np.int32([[0, 0, 7]])).tolist() == [[7, 7, 7]]


@pytest.mark.parametrize(
    ("name", "meant"), [("Blur", "gaussian"), ("expand_labels", "dilate_labels")]
)
def test_other_programs_names_lead_to_ours(name, meant):
    with pytest.raises(ValueError, match=f"The nearest is '{meant}'"):
        Step(name)
