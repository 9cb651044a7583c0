"""The report's shortcuts give what the long ways would."""

import json

import numpy as np
import pytest
from examples import assert_same, noise, nuclei
from sample_files import tiff

from morphchain import batch
from morphchain.batch import nucleus_size
from morphchain.batch.report import outlines
from morphchain.batch.tables import image_results
from morphchain.finders.nuclei import survey
from morphchain.objects.drawing import COLOURS, grays


@pytest.mark.parametrize("dtype", ["bool", "u1", "u2", ">u2", "i2", "u4", "f4"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (37, 41), (77, 13), (150, 200)])
@pytest.mark.parametrize("is_flat", [False, True])
def test_a_picture_has_stretched_grays_and_thin_outlines(dtype, shape, is_flat, monkeypatch):
    monkeypatch.setattr(outlines, "_DETAIL_SIDE", 1)
    plane = np.ones(shape, dtype) if is_flat else noise(shape, dtype.lstrip(">")).astype(dtype)
    outlined = [(noise(shape, seed=1) > 60000, COLOURS["ring"])]
    outlined.append((noise(shape, seed=2) > 60000, COLOURS["objects"]))
    values = np.nan_to_num(plane.astype(float), posinf=0, neginf=0)
    low, high = np.percentile(values, (0.1, 99.9))
    shares = np.clip((values - low) / (high - low or 1), 0, 1)
    expected = np.dstack([(255 * shares).astype("u1")] * 3)
    for labels, colour in outlined:
        expected[1:][labels[1:] != labels[:-1]] = colour
        expected[:, 1:][labels[:, 1:] != labels[:, :-1]] = colour
    picture = outlines._drawn(plane, outlined, tuple(map(range, shape)), [0, 1], max(shape))
    assert_same(np.asarray(picture), expected)


@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize("shape", [(683, 683), (512, 1024)])
def test_a_large_picture_is_stretched_nearly_as_by_all_its_pixels(dtype, shape):
    plane = np.random.default_rng(0).normal(1000, 100, shape).astype(dtype)
    plane[1, 1] = 60_000
    low, high = np.percentile(plane, (0.1, 99.9))
    expected = 255 * np.clip((plane - low) / (high - low), 0, 1)
    np.testing.assert_allclose(grays(plane), expected, atol=5)


@pytest.mark.parametrize("pictures", [[[]], [["QQ==", "+/+/"], [], ["QUI="]]])
def test_the_line_of_pictures_is_json(pictures):
    assert image_results._line_of(pictures) == f"{json.dumps(pictures)}\n".encode()


def facts_of_a_count(source, output, steps, **options):
    assert not batch.count(source, output, radius=5, steps=steps, **options).failed
    results = image_results.load(image_results.path_for(output, output / source.name))
    return results.series[0]["facts"]


@pytest.mark.parametrize(
    ("axes", "shape", "steps", "is_surveyed_again"),
    [
        ("YX", (192, 384), (), False),
        ("YX", (192, 384), "median:radius=1", False),
        ("TYX", (6, 96, 128), (), False),
        ("ZYX", (6, 96, 128), (), False),
        ("ZYX", (192, 1, 384), (), True),  # `find_nuclei` takes this for a plane.
    ],
)
def test_the_report_takes_the_steps_surveys(
    tmp_path, monkeypatch, axes, shape, steps, is_surveyed_again
):
    monkeypatch.setattr(survey, "_BLOCK_OF_A_PLANE", (1, 100, 100))
    pixels = nuclei(shape=(np.prod(shape[:-1]), shape[-1])).reshape(shape)
    source = tiff(tmp_path / "a.tif", pixels, metadata={"axes": axes})
    again = []
    survey_of_box = nucleus_size.survey_of_box
    monkeypatch.setattr(
        nucleus_size, "survey_of_box", lambda *given: again.append(1) or survey_of_box(*given)
    )
    facts = facts_of_a_count(source, tmp_path / "once", steps)
    assert bool(again) == is_surveyed_again
    assert "radius" in facts or is_surveyed_again
    monkeypatch.setattr(nucleus_size, "_by_box", lambda *_: {})
    assert facts_of_a_count(source, tmp_path / "twice", steps) == facts


def test_the_report_takes_the_surveys_of_tiles(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "_BLOCK_OF_A_PLANE", (1, 100, 100))
    source = tiff(tmp_path / "a.tif", nuclei(shape=(192, 384)))
    expected = facts_of_a_count(source, tmp_path / "whole", ())
    monkeypatch.setattr(nucleus_size, "survey_of_box", None)
    monkeypatch.setattr("morphchain.batch.running.tasks.at_once", None)
    assert facts_of_a_count(source, tmp_path / "tiles", (), memory="2MB", workers=1) == expected
