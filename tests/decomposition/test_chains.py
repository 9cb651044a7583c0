"""Chains, and their use as footprints."""

from xml.etree import ElementTree

import definitions
import examples
import numpy as np
import pytest
from definitions import offsets_of, offsets_of_chain
from examples import assert_same, noise
from hypothesis import given
from hypothesis import strategies as st
from skimage import morphology

import morphchain as mc
from morphchain.decomposition import BCode, Chain, find_chain, hexadecagon
from morphchain.planning import planner

CROSS = morphology.diamond(1)
factors = st.integers(1, 511).map(lambda bits: (bits >> np.arange(9) & 1).reshape(3, 3))
chains = st.builds(
    lambda counted, shift: Chain([f for f, count in counted for _ in range(count)], shift),
    st.lists(st.tuples(factors, st.sampled_from([1, 1, 2, 9])), max_size=3),
    st.tuples(st.integers(-3, 3), st.integers(-3, 3)),
)


@given(chains)
def test_every_form_is_the_sum_of_the_factors(chain):
    expected = offsets_of_chain(chain)
    assert offsets_of(chain.to_footprint()) == expected
    steps = [offsets_of(step) for step, count in chain.to_sequence() for _ in range(count)]
    assert definitions.minkowski_sum(steps) == expected


def test_scikit_image_runs_the_sequence():
    image, chain = noise((50, 50)), find_chain(np.tri(6)).chain
    theirs = morphology.erosion(image, chain.to_sequence(), mode="wrap")
    assert_same(mc.erosion(image, chain, mode="wrap"), theirs)


@pytest.mark.slow
@pytest.mark.parametrize("name", examples.GRAY + examples.BINARY)
def test_a_found_chain_stands_for_its_footprint(run, name):
    footprint = np.pad(np.tri(6, 5, dtype=bool), ((0, 0), (3, 0)))
    image = examples.blobs((30, 41)) if name in examples.BINARY else noise((30, 41))
    expected = definitions.apply(name, image, footprint)
    assert_same(run(getattr(mc, name), image, find_chain(footprint).chain), expected)
    assert_same(run(getattr(mc, name), image, BCode.from_footprint(footprint)), expected)


def irregular_chain():
    kite, hook = [[1, 0, 0], [0, 0, 1], [0, 1, 0]], [[0, 1, 0], [0, 0, 0], [1, 0, 1]]
    return Chain([kite] * 7 + [hook] * 5, (1, -2))


def test_a_given_chain_runs_along_any_axes(run):
    chain, image = irregular_chain(), noise((33, 2, 29))
    assert mc.explain(chain).method == "the given chain"
    expected = definitions.apply("opening", image, chain.to_footprint().T[:, None])
    assert_same(run(mc.opening, image, chain, axes=(2, 0)), expected)


@pytest.mark.emulated
def test_a_chain_runs_in_one_launch(machine):
    mc.erosion(noise((200, 200)), hexadecagon(12), device="cuda")
    assert [kernel for kernel, _, _ in machine.launches].count("stream") == 1


@pytest.mark.parametrize(
    ("footprint", "method"),
    [
        (morphology.diamond(20), "B-code"),
        (np.tri(60), "B-code"),
        (morphology.disk(25), "hull chain and cover"),
    ],
)
def test_explain_names_the_winner(footprint, method):
    assert mc.explain(footprint).method == method


def sparse_sum():
    return Chain([[[1, 0, 1], [0, 1, 0], [0, 0, 0]]] * 5 + [[[1, 1, 0], [0, 0, 0], [0, 1, 0]]] * 6)


def test_only_a_large_image_waits_for_a_search(monkeypatch):
    footprint = sparse_sum().to_footprint()
    searched = planner.decompose(footprint, comparison_seconds=1)
    assert searched.method == "branch and bound"
    monkeypatch.setattr(planner, "find_chain", None)
    assert planner.decompose(footprint).recipe.comparisons > searched.recipe.comparisons
    image = noise((60, 60))
    assert_same(mc.erosion(image, footprint), definitions.apply("erosion", image, footprint))


def test_text_and_picture():
    chain = Chain([CROSS, CROSS, np.eye(3)], (0, 1))
    assert str(chain).splitlines() == [
        "Chain of 3 factors, shift (0, 1)",
        "    .#.   #..",
        "2 x ### + .#.",
        "    .#.   ..#",
    ]
    assert len(ElementTree.fromstring(chain._repr_svg_()).findall(".//{*}path")) == 3
    assert max(map(len, str(Chain([CROSS, np.eye(3)] * 20)).splitlines())) <= 80


def test_chains_are_values():
    assert {Chain([CROSS, np.eye(3)])} == {Chain([np.eye(3), CROSS])} != {Chain([CROSS])}
    with pytest.raises(ValueError, match="read-only"):
        Chain([CROSS]).factors[0][0, 0] = True


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Chain([np.ones((2, 2))]), "must be 3×3"),
        (lambda: Chain([np.zeros((3, 3))]), "is empty"),
        (lambda: Chain([CROSS], (1, 2, 3)), "shift must be 2 integers"),
        (lambda: Chain([CROSS], (0, 0), (2, 2)).to_footprint(), "too small"),
        (lambda: Chain([CROSS], (10**6, 0)).to_footprint(), "too large"),
    ],
)
def test_bad_chains(make, message):
    with pytest.raises(ValueError, match=message):
        make()
