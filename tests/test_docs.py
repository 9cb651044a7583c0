"""The examples in docstrings and in the manual run, and print what they show."""

import doctest
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import morphchain

ROOT = Path(__file__).parents[1]
PUBLIC = [getattr(morphchain, name) for name in morphchain.__all__]
PUBLIC += [getattr(morphchain.operators, name) for name in morphchain.operators.__all__]
PUBLIC += [getattr(morphchain.decomposition, name) for name in morphchain.decomposition.__all__]
PUBLIC += [getattr(morphchain.batch, name) for name in morphchain.batch.__all__]


def check(text, name, names):
    test = doctest.DocTestParser().get_doctest(text.replace("```", ""), names, name, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert not result.failed
    return result.attempted


@pytest.mark.parametrize(
    "function", [*filter(inspect.isfunction, PUBLIC)], ids=lambda f: f.__name__
)
def test_docstring(function):
    assert check(function.__doc__, function.__name__, dict(function.__globals__))
    for parameter in inspect.signature(function).parameters:
        assert f"{parameter} : " in function.__doc__


@pytest.mark.parametrize("kind", [*filter(inspect.isclass, PUBLIC)], ids=lambda c: c.__name__)
def test_class_docstring(kind):
    check(kind.__doc__ or "", kind.__name__, dict(vars(inspect.getmodule(kind))))


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_page(page):
    check(page.read_text(encoding="utf-8"), page.name, {})


@pytest.mark.slow
def test_the_site_builds_with_every_public_name(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-qW", "-c", "docs/site", "docs", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    reference = (tmp_path / "api.html").read_text(encoding="utf-8")
    for function in filter(inspect.isfunction, PUBLIC):
        assert f'.{function.__name__}">' in reference
