"""The entries of the catalogue. A new operation is one entry here."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from morphchain.arguments import borders, shapes
from morphchain.filters import background, skeletons
from morphchain.filters.directional import MOST_DIRECTIONS
from morphchain.operators import running
from morphchain.pipelines import operation as bind
from morphchain.pipelines.operation import Kind, Operation
from morphchain.pipelines.parameters import Parameter


def _choice(name: str, text: str, choices: tuple[str, ...], default: str = "") -> Parameter:
    return Parameter(name, "choice", text, default or choices[0], choices=choices)


def _flag(name: str, text: str) -> Parameter:
    return Parameter(name, "flag", text, False)


def _count(name: str, text: str, default: Any = "stable") -> Parameter:
    return Parameter(name, "integer", text, default, minimum=1, choices=("stable",))


def _mode(choices: tuple[str, ...], default: str = "") -> Parameter:
    return _choice("mode", "What lies beyond the border.", choices, default)


def _keeps(*kinds: Kind) -> Mapping[Kind, Kind]:
    return MappingProxyType({kind: kind for kind in kinds})


def _until_stable(values: bind.Values) -> bool:
    return "stable" in values.values()


_RADIUS = Parameter("radius", "length", "In pixels, or in nm, um or mm.", minimum=0)
_SHAPE = _choice("shape", "The footprint.", shapes.SHAPES)
_SHAPES = Parameter(
    "shapes", "choices", "Footprints, joined by +.", "disk+box", choices=shapes.SHAPES
)
_ANGLE = Parameter("angle", "number", "Of a line, in degrees anticlockwise.", 0, -360, 360)
_FOOTPRINT = (_RADIUS, _SHAPE, _ANGLE)
_BORDER = (
    _mode(borders.GRAY_MODES),
    Parameter("cval", "number", "The constant border's value.", 0),
)
_HEIGHT = Parameter(
    "height", "number", "The surface's fall, in gray levels.", "auto", 0, choices=("auto",)
)
_METHOD = _choice("method", "How the background is estimated.", background.METHODS)
_LIGHT = _flag("light_background", "The objects are darker than their background.")
_OUTSIDE = _flag("background_only", "Leave the borders between labels as they are.")
_FIRST = _choice("first", "Which comes first at each radius.", ("opening", "closing"))
_DIRECTIONS = Parameter("directions", "integer", "How many lines to try.", 16, 1, MOST_DIRECTIONS)
_ITERATIONS = _count("max_num_iter", "The most iterations.")
_VALUE = Parameter(
    "value", "number", "The level above which pixels count.", "otsu", choices=("otsu",)
)
_IN_3D = _flag("in_3d", "Work on the whole volume, and not on each plane.")
_SKELETON = _choice(
    "method", "By default Zhang's in 2-D and Lee's in 3-D.", ("auto", *skeletons.METHODS)
)
_RANK_BORDER = (_mode(running.MODES, "nearest"), _BORDER[1])
_PERCENT = Parameter("q", "number", "The percentile.", 50, 0, 100)
_PATTERN = Parameter("pattern", "pattern", "Such as 000/x1x/111.")

_ANY, _GRAY, _MASK = _keeps("gray", "mask"), _keeps("gray"), _keeps("mask")
_LABELS = _keeps("labels", "mask")
_TO_GRAY: Mapping[Kind, Kind] = MappingProxyType({"gray": "gray", "mask": "gray"})
_TO_MASK: Mapping[Kind, Kind] = MappingProxyType({"gray": "mask", "mask": "mask", "labels": "mask"})
_BASIC = {"erosion": 1, "dilation": 1, "opening": 2, "closing": 2}
_DIFFERENCES = {"white_tophat": 2, "black_tophat": 2}
_DIFFERENCES |= dict.fromkeys(["gradient", "internal_gradient", "external_gradient"], 1)
# The steps whose results are differences of gray values.
DIFFERENCES = frozenset({*_DIFFERENCES, "laplacian", "subtract_background"})

_ENTRIES = [
    *(
        Operation(name, (*_FOOTPRINT, *_BORDER), _ANY, bind.by_footprint, passes)
        for name, passes in (_BASIC | _DIFFERENCES).items()
    ),
    Operation("median", (*_FOOTPRINT, *_RANK_BORDER), _ANY, bind.by_footprint),
    Operation(
        "percentile", (_RADIUS, _PERCENT, _SHAPE, _ANGLE, *_RANK_BORDER), _ANY, bind.by_footprint
    ),
    Operation("laplacian", (*_FOOTPRINT, *_BORDER), _TO_GRAY, bind.by_footprint),
    Operation("subtract_background", (_RADIUS, _METHOD, _LIGHT, _HEIGHT), _GRAY, bind.by_surface),
    Operation("rolling_ball", (_RADIUS, _HEIGHT), _GRAY, bind.by_surface),
    Operation(
        "alternating_sequential_filter",
        (_RADIUS, _SHAPE, _FIRST, *_BORDER),
        _ANY,
        bind.by_series,
        4,
    ),
    Operation("directional_opening", (_RADIUS, _DIRECTIONS, *_BORDER), _ANY, bind.by_lines, 2),
    Operation("directional_closing", (_RADIUS, _DIRECTIONS, *_BORDER), _ANY, bind.by_lines, 2),
    Operation(
        "supremum_of_openings", (_RADIUS, _SHAPES, _ANGLE, *_BORDER), _ANY, bind.by_footprint, 2
    ),
    Operation(
        "threshold",
        (_VALUE, _flag("below", "Keep the pixels at or below the level instead.")),
        _TO_MASK,
        bind.as_given,
        _is_global=lambda values: values["value"] == "otsu",
    ),
    *(
        Operation(
            f"binary_{name}",
            (*_FOOTPRINT, _mode(borders.BINARY_MODES)),
            _MASK,
            bind.by_footprint,
            passes,
        )
        for name, passes in _BASIC.items()
    ),
    *(
        Operation(f"isotropic_{name}", (_RADIUS,), _MASK, bind.by_distance, passes)
        for name, passes in _BASIC.items()
    ),
    Operation(
        "binary_median", (*_FOOTPRINT, _mode(running.MODES, "nearest")), _MASK, bind.by_footprint
    ),
    Operation("hit_or_miss", (_PATTERN, _mode(running.MODES, "constant")), _MASK, bind.by_pattern),
    Operation("skeletonize", (_SKELETON,), _MASK, bind.as_given, _is_global=lambda _: True),
    *(
        Operation(
            name,
            parameters,
            _MASK,
            bind.by_iterations,
            passes,
            planar=True,
            _is_global=_until_stable,
        )
        for name, parameters, passes in (
            ("thin", (_ITERATIONS,), 2),
            ("homotopic_thinning", (_ITERATIONS,), 8),
            ("thicken", (_ITERATIONS,), 8),
            ("prune", (_count("length", "How many pixels each end loses.", 1), _IN_3D), 1),
        )
    ),
    Operation("endpoints", (_IN_3D,), _MASK, bind.by_iterations, planar=True),
    Operation("branchpoints", (_IN_3D,), _MASK, bind.by_iterations, planar=True),
    Operation("erode_labels", (_RADIUS, _OUTSIDE), _LABELS, bind.by_distance),
    Operation("dilate_labels", (_RADIUS,), _LABELS, bind.by_distance),
    Operation("open_labels", (_RADIUS, _OUTSIDE), _LABELS, bind.by_distance, 2),
    Operation("close_labels", (_RADIUS,), _LABELS, bind.by_distance, 2),
]

OPERATIONS: Mapping[str, Operation] = MappingProxyType({entry.name: entry for entry in _ENTRIES})
