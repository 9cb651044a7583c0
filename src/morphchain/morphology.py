"""Stands in for `skimage.morphology`: our functions where we have them, else scikit-image's."""

from importlib import import_module
from typing import Any

from morphchain.filters.binary import (
    binary_closing,
    binary_dilation,
    binary_erosion,
    binary_opening,
)
from morphchain.filters.gray import black_tophat, closing, dilation, erosion, opening, white_tophat
from morphchain.filters.isotropic import (
    isotropic_closing,
    isotropic_dilation,
    isotropic_erosion,
    isotropic_opening,
)
from morphchain.filters.skeletons import skeletonize, thin

_OURS = [
    function.__name__
    for function in (
        *(erosion, dilation, opening, closing, white_tophat, black_tophat),
        *(binary_erosion, binary_dilation, binary_opening, binary_closing),
        *(isotropic_erosion, isotropic_dilation, isotropic_opening, isotropic_closing),
        *(skeletonize, thin),
    )
]


def __getattr__(name: str) -> Any:
    # scikit-image is slow to import, so it waits until one of its names is used.
    if name.startswith("__") and name != "__all__":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    theirs = import_module("skimage.morphology")
    return sorted({*theirs.__all__, *_OURS}) if name == "__all__" else getattr(theirs, name)


def __dir__() -> list[str]:
    public = (name for name in dir(import_module("skimage.morphology")) if not name.startswith("_"))
    return sorted({*public, *_OURS})
