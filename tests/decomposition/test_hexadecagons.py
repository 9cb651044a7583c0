"""Vanrell and Vitrià (1997)."""

import numpy as np
import pytest
from skimage.morphology import convex_hull_image, diamond, disk

from morphchain.decomposition import hexadecagon, hexadecagon_parameters
from morphchain.decomposition.disks import FAMILIES, chain_for, fitting_errors

# Radius 15 is misprinted there as (3, 8, 5), which has radius 18.
TABLE_1 = {
    "a": [0, 0, 0, 0, 0, 0, 1, 1, 2, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 3, 4, 4, 3, 4, 4],
    "b": [0, 2, 2, 2, 4, 4, 4, 4, 4, 6, 6, 6, 6, 8, 8, 8, 8, 8, 10, 10, 10, 10, 12, 12, 12],
    "c": [1, 1, 2, 3, 3, 4, 2, 3, 1, 4, 5, 3, 4, 4, 5, 3, 4, 5, 5, 6, 4, 5, 8, 6, 7],
}
ERRORS = """0 .14 .11 .66 .36 .61 .53 .63 1.22 .81 1.31 1.00 1.44 1.97 1.38 2.13 1.74 2.67 2.67
2.22 3.05 2.87 4.06 3.59 3.45"""
# The multiples of a in b >= _, c >= _ and the cost 4(_ + b + c). Family 5 is corrected.
TABLE_3 = {
    **dict.fromkeys([1, 2, 4], (2, 0, 3)),
    **{3: (0, 1, 3), 5: (6, 2, 4), 6: (2, 4, 4), 7: (6, 0, 2), 8: (2, 4, 2), 9: (2, 2, 2)},
}


def test_table_1():
    assert [hexadecagon_parameters(r) for r in range(1, 26)] == [
        *zip(*TABLE_1.values(), strict=True)
    ]
    errors = [fitting_errors(radius).min() for radius in range(1, 26)]
    np.testing.assert_allclose(errors, list(map(float, ERRORS.split())), atol=0.011)


def test_larger_radii():
    assert [*map(hexadecagon_parameters, (50, 100, 200))] == [
        (9, 22, 12),
        (19, 44, 21),
        (38, 88, 42),
    ]


@pytest.mark.slow
def test_family_1_serves_every_radius_to_500():
    for radius in range(501):
        a, b, c = hexadecagon_parameters(radius)
        assert b >= 2 * a
        assert 3 * a + b / 2 + c == radius


def test_pixel_counts():
    counts = [hexadecagon(radius).to_footprint().sum() for radius in (0, 2, 3, 7, 9, 12, 16, 25)]
    assert counts == [1, 21, 37, 177, 277, 489, 861, 2041]
    assert np.array_equal(hexadecagon(1).to_footprint(), diamond(1))
    assert not np.array_equal(hexadecagon(25).to_footprint(), disk(25))


@pytest.mark.parametrize("family", TABLE_3)
def test_tables_2_and_3(family):
    straight, diagonal, cost = TABLE_3[family]
    for a, b, c in [(1, 8, 5), (2, 14, 8)]:
        chain = chain_for(a, b, c, FAMILIES[family])
        assert np.array_equal(chain.to_footprint(), chain_for(a, b, c, FAMILIES[1]).to_footprint())
        assert np.sum(chain.factors) == 4 * (cost * a + b + c)
        concave = (4 if family <= 4 else 8) * a
        assert len(chain) == concave + 2 * (b - straight * a) + 2 * (c - diagonal * a)


@pytest.mark.slow
@pytest.mark.parametrize("family", TABLE_3)
def test_a_family_gives_the_centred_filled_shape_or_an_error(family):
    straight, diagonal, _ = TABLE_3[family]
    for radius in range(1, 61):
        a, b, c = hexadecagon_parameters(radius)
        if b < straight * a or c < diagonal * a:
            with pytest.raises(ValueError, match=f"family {family} cannot serve radius {radius}"):
                hexadecagon(radius, family)
            continue
        chain = hexadecagon(radius, family)
        mask = chain.to_footprint()
        assert chain.shift == (0, 0)
        assert mask.shape == (2 * radius + 1,) * 2
        assert np.array_equal(mask, np.rot90(mask))
        assert np.array_equal(mask, convex_hull_image(mask, offset_coordinates=False))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((-1,), ValueError, "radius must be 0 or more"),
        ((2.5,), TypeError, "radius must be an integer"),
        ((10**6,), ValueError, "too large"),
        ((5, 10), ValueError, "family must be from 1 to 9"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        hexadecagon(*arguments)
