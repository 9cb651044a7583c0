"""Stands in for `skimage.morphology`: our functions where we have them, else scikit-image's."""

import sys
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from types import ModuleType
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
from morphchain.objects import attribute_filters as _by_size
from morphchain.objects.cleaning import remove_small_holes, remove_small_objects
from morphchain.objects.convex_hulls import convex_hull_image, convex_hull_object
from morphchain.objects.extrema import h_maxima, h_minima
from morphchain.objects.extrema import local_maxima as _local_maxima
from morphchain.objects.extrema import local_minima as _local_minima
from morphchain.objects.flooding import flood, flood_fill
from morphchain.objects.geodesic import NanError, reconstruction
from morphchain.objects.labelling import label
from morphchain.objects.medial_axes import medial_axis
from morphchain.objects.thinning_out import remove_objects_by_distance


def _also_with_nan(ours: Callable[..., Any]) -> Callable[..., Any]:
    """These of scikit-image take NaN, so a program that only swaps its import still may."""

    @wraps(ours)
    def function(*arguments: Any, **keywords: Any) -> Any:
        try:
            return ours(*arguments, **keywords)
        except NanError:
            if keywords.keys() & {"axes", "channel_axis", "device", "workers"}:
                raise
        return __getattr__(ours.__name__)(*arguments, **keywords)

    function.__module__ = __name__  # where pickle finds it
    return function


local_maxima, local_minima = map(_also_with_nan, (_local_maxima, _local_minima))
area_opening = _also_with_nan(_by_size.area_opening)
area_closing = _also_with_nan(_by_size.area_closing)
diameter_opening = _also_with_nan(_by_size.diameter_opening)
diameter_closing = _also_with_nan(_by_size.diameter_closing)
max_tree = _also_with_nan(_by_size.max_tree)
max_tree_local_maxima = _also_with_nan(_by_size.max_tree_local_maxima)

_OURS = [
    function.__name__
    for function in (
        *(erosion, dilation, opening, closing, white_tophat, black_tophat),
        *(binary_erosion, binary_dilation, binary_opening, binary_closing),
        *(isotropic_erosion, isotropic_dilation, isotropic_opening, isotropic_closing),
        *(skeletonize, thin, label, remove_small_objects, remove_small_holes),
        *(medial_axis, remove_objects_by_distance),
        *(reconstruction, h_maxima, h_minima, local_maxima, local_minima),
        *(area_opening, area_closing, diameter_opening, diameter_closing),
        *(max_tree, max_tree_local_maxima, flood, flood_fill),
        *(convex_hull_image, convex_hull_object),
    )
]


def __getattr__(name: str) -> Any:
    # scikit-image is slow to import, so it waits until one of its names is used.
    if name.startswith("__") and name != "__all__":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    theirs = import_module("skimage.morphology")
    if name == "__all__":
        return sorted({*theirs.__all__, *_OURS})
    found = getattr(theirs, name)
    return sys.modules.get(f"{__name__}.{name}", found) if isinstance(found, ModuleType) else found


def __dir__() -> list[str]:
    public = (name for name in dir(import_module("skimage.morphology")) if not name.startswith("_"))
    return sorted({*public, *_OURS})


class _Submodule(ModuleType):
    """Stands in for one of scikit-image's, such as `skimage.morphology.binary`."""

    def _theirs(self) -> ModuleType:
        return import_module(self.__name__.replace("morphchain", "skimage", 1))

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [own for own in dir(self) if not own.startswith("_")]
        if name.startswith("__"):
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        found = getattr(self._theirs(), name)
        return globals()[name] if name in _OURS else found

    def __dir__(self) -> list[str]:
        return dir(self._theirs())


# As files they would become attributes on import, and `max_tree` would hide the function.
__path__: list[str] = []
for _name in (
    *("binary", "convex_hull", "extrema", "footprints", "gray"),
    *("grayreconstruct", "isotropic", "max_tree", "misc"),
):
    sys.modules[f"{__name__}.{_name}"] = _Submodule(f"{__name__}.{_name}")
