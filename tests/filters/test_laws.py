"""Laws of morphology, which hold whatever the plan."""

import examples
import numpy as np
from examples import assert_same
from hypothesis import given

import morphchain as mc

cases = examples.images_and_footprints(["?", "u1", "i4"])


@given(cases)
def test_duality(case):
    image, footprint = case
    assert_same(mc.erosion(image, footprint), ~mc.dilation(~image, footprint))


@given(cases)
def test_opening_and_closing_bound_the_image_and_are_idempotent(case):
    image, footprint = case
    for operation, bound in ((mc.opening, np.less_equal), (mc.closing, np.greater_equal)):
        once = operation(image, footprint, mode="ignore")
        assert bound(once, image).all()
        assert_same(operation(once, footprint, mode="ignore"), once)


@given(examples.images_and_footprints(["?"]))
def test_adjunction(case):
    image, footprint = case
    assert (image <= mc.binary_erosion(mc.binary_dilation(image, footprint), footprint)).all()
    assert (mc.binary_dilation(mc.binary_erosion(image, footprint), footprint) <= image).all()
