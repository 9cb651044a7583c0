"""Stands in for `skimage.morphology`: our functions where we have them, else scikit-image's."""

import sys
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar, cast

from morphchain.engines.dispatch import Placement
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
from morphchain.objects import cleaning as _cleaning
from morphchain.objects import extrema as _extrema
from morphchain.objects.convex_hulls import convex_hull_image, convex_hull_object
from morphchain.objects.extrema import h_maxima, h_minima
from morphchain.objects.flooding import flood, flood_fill
from morphchain.objects.geodesic import NanError, reconstruction
from morphchain.objects.labelling import label
from morphchain.objects.medial_axes import medial_axis
from morphchain.objects.thinning_out import remove_objects_by_distance
from morphchain.peer_versions import installed

Function = TypeVar("Function", bound=Callable[..., Any])

__all__ = [
    "area_closing",
    "area_opening",
    "binary_closing",
    "binary_dilation",
    "binary_erosion",
    "binary_opening",
    "black_tophat",
    "closing",
    "convex_hull_image",
    "convex_hull_object",
    "diameter_closing",
    "diameter_opening",
    "dilation",
    "erosion",
    "flood",
    "flood_fill",
    "h_maxima",
    "h_minima",
    "isotropic_closing",
    "isotropic_dilation",
    "isotropic_erosion",
    "isotropic_opening",
    "label",
    "local_maxima",
    "local_minima",
    "max_tree",
    "max_tree_local_maxima",
    "medial_axis",
    "opening",
    "reconstruction",
    "remove_objects_by_distance",
    "remove_small_holes",
    "remove_small_objects",
    "skeletonize",
    "thin",
    "white_tophat",
]
_OURS = tuple(__all__)


def _also_with_nan(ours: Function) -> Function:
    """These of scikit-image take NaN, so a program that only swaps its import still may."""

    @wraps(ours)
    def function(*arguments: Any, **keywords: Any) -> Any:
        try:
            return ours(*arguments, **keywords)
        except NanError:
            placement = Placement.of(keywords.pop("device", "auto"), keywords.pop("workers", None))
            batch = keywords.pop("axes", None), keywords.pop("channel_axis", None)
            if placement.kind == "cuda" or batch != (None, None):
                raise
        return _from_scikit_image(ours.__name__)(*arguments, **keywords)

    function.__module__ = __name__  # where pickle finds it
    return cast(Function, function)


def _with_the_installed_limits(ours: Function, older_name: str) -> Function:
    """From 0.27 on, what is as large as the older parameter says stays, and so does 64."""
    if installed("skimage") < (0, 27):
        return ours

    @wraps(ours)
    def function(*arguments: Any, **keywords: Any) -> Any:
        older = arguments[1] if len(arguments) > 1 else keywords.get(older_name)
        if older is None or isinstance(older, type):  # scikit-image's own default is a class
            keywords.setdefault("max_size", 63)
        elif "max_size" in keywords:
            raise ValueError(f"give max_size or {older_name}, not both")
        elif len(arguments) > 1:
            arguments = arguments[0], older - 1, *arguments[2:]
        else:
            keywords[older_name] = older - 1
        return ours(*arguments, **keywords)

    function.__module__ = __name__
    return cast(Function, function)


local_maxima = _also_with_nan(_extrema.local_maxima)
local_minima = _also_with_nan(_extrema.local_minima)
area_opening = _also_with_nan(_by_size.area_opening)
area_closing = _also_with_nan(_by_size.area_closing)
diameter_opening = _also_with_nan(_by_size.diameter_opening)
diameter_closing = _also_with_nan(_by_size.diameter_closing)
max_tree = _also_with_nan(_by_size.max_tree)
max_tree_local_maxima = _also_with_nan(_by_size.max_tree_local_maxima)
remove_small_objects = _with_the_installed_limits(_cleaning.remove_small_objects, "min_size")
remove_small_holes = _with_the_installed_limits(_cleaning.remove_small_holes, "area_threshold")


def _from_scikit_image(name: str) -> Any:
    # scikit-image is slow to import, so it waits until one of its names is used.
    if name.startswith("__") and name != "__all__":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    theirs = import_module("skimage.morphology")
    if name == "__all__":
        return sorted({*theirs.__all__, *_OURS})
    found = getattr(theirs, name)
    return sys.modules.get(f"{__name__}.{name}", found) if isinstance(found, ModuleType) else found


# An editor sees a fixed list, so that a misspelt name is an error. Python asks scikit-image.
if TYPE_CHECKING:
    from skimage.morphology import (
        ball,
        diamond,
        disk,
        ellipse,
        footprint_from_sequence,
        footprint_rectangle,
        mirror_footprint,
        octagon,
        octahedron,
        pad_footprint,
        star,
    )
    from skimage.morphology.footprints import cube, rectangle, square

    __all__ += [
        "ball",
        "cube",
        "diamond",
        "disk",
        "ellipse",
        "footprint_from_sequence",
        "footprint_rectangle",
        "mirror_footprint",
        "octagon",
        "octahedron",
        "pad_footprint",
        "rectangle",
        "square",
        "star",
    ]
else:
    __getattr__ = _from_scikit_image
    del __all__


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
