"""GPU arrays of other libraries, which come and go by DLPack and have streams of their own."""

import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from emulator import stand_in
from examples import assert_same, noise
from skimage.morphology import disk

import morphchain as mc

pytestmark = pytest.mark.emulated

IMAGE = noise((90, 130))


class Tensor:
    """As PyTorch's: in taking an array, its library makes its own stream wait for it."""

    __module__ = "tensors"
    stream = None

    def __init__(self, array):
        self.array = array

    @classmethod
    def of(cls, pixels):
        with stand_in.Device(1):
            return cls(stand_in.asarray(pixels))

    @classmethod
    def from_dlpack(cls, array):
        return cls(array.__dlpack__(stream=cls.stream))

    def __dlpack_device__(self):
        return 2, 1

    def __dlpack__(self, *, stream):
        stream.wait_event(self.stream.record())
        return self.array

    def pixels(self):
        """What the next work on its own stream would see."""
        with stand_in.Device(1), self.stream:
            return self.array.get()


class Subclass(Tensor):
    __module__ = "imaging.data"


class Namespaced(Tensor):
    """As JAX's, whose class lives in another package than its functions."""

    def __array_namespace__(self):
        return SimpleNamespace(from_dlpack=Namespaced.from_dlpack)


@pytest.fixture(autouse=True)
def tensors(machine, monkeypatch):
    """They live on the second GPU, while the first is current."""
    with stand_in.Device(1):
        monkeypatch.setattr(Tensor, "stream", stand_in.Stream(non_blocking=True))
    monkeypatch.setitem(sys.modules, "tensors", SimpleNamespace(from_dlpack=Tensor.from_dlpack))


@pytest.mark.parametrize(
    ("given", "returned"), [(Tensor, Tensor), (Subclass, Tensor), (Namespaced, Namespaced)]
)
@pytest.mark.parametrize(
    "function",
    [
        partial(mc.white_tophat, footprint=disk(6)),
        mc.Pipeline.parse(["erosion:radius=1", "dilation:radius=2"]),
    ],
)
def test_another_librarys_array_comes_back_as_its_own_kind(function, given, returned):
    result = function(given.of(IMAGE))
    assert type(result) is returned
    assert_same(result.pixels(), function(IMAGE, device="cpu"))


@pytest.mark.parametrize("takes_arrays", [True, False])
def test_its_stream_waits_for_an_out(monkeypatch, takes_arrays):
    if not takes_arrays:
        monkeypatch.delitem(sys.modules, "tensors")
    out = Tensor.of(np.zeros_like(IMAGE))
    assert mc.erosion(Tensor.of(IMAGE), disk(3), out=out) is out
    assert_same(out.pixels(), mc.erosion(IMAGE, disk(3), device="cpu"))


def test_slices_of_one_tensor_may_overlap():
    whole = Tensor.of(IMAGE).array
    out = mc.erosion(Tensor(whole[:-1]), disk(3), out=Tensor(whole[1:]))
    assert_same(out.pixels(), mc.erosion(IMAGE[:-1], disk(3), device="cpu"))
