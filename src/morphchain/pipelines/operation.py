"""What an entry of the catalogue says, and the ways in which its parameters become a call."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

import morphchain
from morphchain.arguments.shapes import footprint, pixel_radii, radius_in_cells
from morphchain.diagrams.patterns import read_pattern
from morphchain.filters.directional import lines
from morphchain.filters.size_series import radius_series
from morphchain.filters.smoothing import TRUNCATE
from morphchain.objects.properties import LENGTHS
from morphchain.pipelines.image_geometry import Geometry
from morphchain.pipelines.invocations import invocation
from morphchain.pipelines.parameters import Amount, Length, Parameter
from morphchain.spelling import NANOMETRES
from morphchain.tiling.halos import UNBOUNDED

Kind = Literal["gray", "mask", "labels"]
KINDS: tuple[Kind, ...] = "gray", "labels", "mask"
Values = dict[str, Any]


class Binding(NamedTuple):
    """A function's arguments after the image, and how far one pass reaches on each spanned axis."""

    arguments: tuple[Any, ...]
    keywords: Values
    reach: Any


@dataclass(frozen=True)
class Operation:
    """An entry of the catalogue: the function `morphchain.<name>`, described for pipelines.

    Attributes
    ----------
    parameters : tuple of Parameter
    kinds : mapping
        For each kind of image that it takes, "gray", "mask" or "labels", the kind that it gives.
    passes : int
        How many times its footprint's reach adds up.
    planar : bool
        It works on each YX plane of a volume, unless it has a parameter `in_3d` and that is set.
    family : str
        The heading under which it is listed.
    """

    name: str
    parameters: tuple[Parameter, ...]
    kinds: Mapping[Kind, Kind]
    _bind: Callable[[Values, Geometry], Binding] = field(repr=False)
    passes: int = 1
    planar: bool = False
    _is_global: Callable[[Values], bool] = field(default=lambda _: False, repr=False)
    family: str = ""

    @property
    def summary(self) -> str:
        return (inspect.getdoc(getattr(morphchain, self.name)) or "").partition("\n")[0]


def _half(mask: Any) -> Any:
    return np.array(mask.shape) // 2


def _one_length(
    values: Values, geometry: Geometry, name: str = "radius"
) -> tuple[float, tuple[float, ...] | None]:
    length = values.pop(name)
    if len(length.sizes) > 1:
        raise ValueError(f"{name} must be one length, not {length}")
    return geometry.measure(length, name)


def by_footprint(values: Values, geometry: Geometry) -> Binding:
    """For `f(image, footprint)`, or with `shapes` for `f(image, footprints)`."""
    radius, spacing = geometry.measure(values.pop("radius"))
    several, angle = "shapes" in values, values.pop("angle")
    shapes = values.pop("shapes" if several else "shape").split("+")
    if angle and "line" not in shapes:
        raise ValueError("angle applies only to a line")
    space = {"ndim": len(geometry.spanned), "spacing": spacing}
    calls = [
        invocation("footprint", shape, radius, **space, angle=angle if shape == "line" else None)
        for shape in shapes
    ]
    reach = np.max([_half(call()) for call in calls], axis=0)
    return Binding((calls if several else calls[0],), values, reach)


def by_distance(values: Values, geometry: Geometry) -> Binding:
    """For `f(image, radius, spacing=...)`."""
    radius, spacing = _one_length(values, geometry)
    reach = radius_in_cells(pixel_radii(radius, len(geometry.spanned), spacing)).clip(0, UNBOUNDED)
    return Binding((), {"radius": radius, "spacing": spacing, **values}, reach)


def by_surface(values: Values, geometry: Geometry) -> Binding:
    """The same, for backgrounds. Those that are openings reach twice as far as the ball."""
    values["height"] = None if values["height"] == "auto" else values["height"]
    binding = by_distance(values, geometry)
    return binding._replace(
        reach=binding.reach * (1 if values.get("method", "rolling_ball") == "rolling_ball" else 2)
    )


def by_series(values: Values, geometry: Geometry) -> Binding:
    radius, spacing = _one_length(values, geometry)
    ndim = len(geometry.spanned)
    radii = radius_series(radius, ndim, spacing)
    reach = sum(_half(footprint(values["shape"], r, ndim=ndim, spacing=spacing)) for r in radii)
    return Binding((radius,), {"spacing": spacing, **values}, reach)


def by_lines(values: Values, geometry: Geometry) -> Binding:
    radius, spacing = _one_length(values, geometry)
    masks = lines(radius, values["directions"], len(geometry.spanned), spacing)
    return Binding(
        (radius,), {"spacing": spacing, **values}, np.max(list(map(_half, masks)), axis=0)
    )


def by_sigma(values: Values, geometry: Geometry) -> Binding:
    """The dtype stays, as in Fiji, so that the levels of later steps mean what they did."""
    sigma, spacing = geometry.measure(values.pop("sigma"), "sigma")
    sigmas = np.broadcast_to(np.divide(sigma, spacing or 1), len(geometry.spanned)).tolist()
    given = {"sigma": sigmas[0] if len(set(sigmas)) == 1 else tuple(sigmas), "keep_dtype": True}
    return Binding((), given | values, [int(TRUNCATE * one + 0.5) for one in sigmas])


def by_typical_size(values: Values, geometry: Geometry) -> Binding:
    """A radius in pixels is in those of X."""
    radius, spacing = None, None
    if values.get("radius", "auto") != "auto":
        radius, spacing = _one_length(values, geometry)
    elif geometry.is_calibrated:
        spacing = geometry.pixel_size("um", "")
    if spacing is None and geometry.is_calibrated:
        sizes = [geometry.sizes[name] for name in geometry.spanned]
        spacing = tuple(round(size / sizes[-1], 6) for size in sizes)
    return as_given(values | {"radius": radius, "spacing": spacing}, geometry)


def by_band(values: Values, geometry: Geometry) -> Binding:
    unit, gap = values["width"].unit, values["gap"]
    if any(gap.sizes) and bool(gap.unit) != bool(unit):
        raise ValueError("width and gap must both be in pixels, or both have a unit")
    scale = NANOMETRES[gap.unit] / NANOMETRES[unit] if gap.unit and unit else 1
    values["gap"] = Length(tuple(size * scale for size in gap.sizes), unit)
    (width, spacing), (apart, _) = (_one_length(values, geometry, n) for n in ("width", "gap"))
    reach = by_distance({"radius": Length((width + apart,), unit)}, geometry).reach
    return Binding((), {"width": width, "gap": apart, "spacing": spacing}, reach)


def by_ranges(values: Values, geometry: Geometry) -> Binding:
    """In micrometres if any has a unit."""
    ranges, ndim = {name: one for name, one in values.items() if one}, len(geometry.spanned)
    is_real, limits = any(one.unit for one in ranges.values()), {}
    for name, (low, high, unit) in ranges.items():
        power = ndim if name == "area" else int(name in LENGTHS)
        wanted = f"um{power if power > 1 else ''}" * bool(is_real and power)
        if unit[1:] != wanted[1:]:
            cure = f"a unit such as {wanted}" if wanted else "no unit"
            raise ValueError(f"{name} needs {cure} here, and is {ranges[name]}")
        scale = (NANOMETRES[unit[:2]] / NANOMETRES["um"]) ** power if unit else 1
        limits[name] = tuple(None if end is None else end * scale for end in (low, high))
    spacing = geometry.pixel_size("um", "a range with a unit") if is_real else None
    return as_given(limits | {"spacing": spacing}, geometry)


def in_its_dtype(values: Values, geometry: Geometry) -> Binding:
    return as_given(values | {"keep_dtype": True}, geometry)


def by_pattern(values: Values, geometry: Geometry) -> Binding:
    pattern = values.pop("pattern")
    cells = read_pattern(pattern).hit
    if cells.ndim > len(geometry.spanned):
        raise ValueError(f"pattern is 3-D, and the axes are {geometry.spanned}")
    return Binding((pattern,), values, _half(cells))


def by_iterations(values: Values, geometry: Geometry) -> Binding:
    """For 3×3 operators that run once, or as often as their one parameter says."""
    values.pop("in_3d", None)
    counts = [None if count == "stable" else count for count in values.values()]
    return Binding(tuple(counts), {}, (next(iter(counts), 1) or 0,) * len(geometry.spanned))


def as_given(values: Values, geometry: Geometry) -> Binding:
    given = {name: value for name, value in values.items() if value != "auto"}
    return Binding((), given, (0,) * len(geometry.spanned))


def with_one_seed(values: Values, geometry: Geometry) -> Binding:
    """A pipeline gives the same pixels every time."""
    return as_given(values | {"rng": 0}, geometry)


def by_size(values: Values, geometry: Geometry) -> Binding:
    sizes = {name: geometry.pixels_in(v) for name, v in values.items() if isinstance(v, Amount)}
    return as_given(values | sizes, geometry)


def by_diameter(values: Values, geometry: Geometry) -> Binding:
    """One number of pixels serves every axis, so a length in a unit needs pixels that are alike."""
    length, sizes = geometry.measure(values["diameter_threshold"], "diameter_threshold")
    pixels = np.divide(length, sizes or 1).ravel()
    if not np.allclose(pixels, pixels[0], rtol=0.01):
        raise ValueError(
            "diameter_threshold must be as many pixels along every axis, and here it is "
            f"{' x '.join(f'{one:.3g}' for one in pixels)}: give it in pixels, or use planes"
        )
    return as_given(values | {"diameter_threshold": round(float(pixels[-1]), 6)}, geometry)


def by_gap(values: Values, geometry: Geometry) -> Binding:
    distance, spacing = _one_length(values, geometry, "min_distance")
    return as_given({"min_distance": distance, "spacing": spacing}, geometry)


def by_neighbours(values: Values, geometry: Geometry) -> Binding:
    return Binding((), values, (1,) * len(geometry.spanned))


def in_a_unit(values: Values, geometry: Geometry) -> Binding:
    unit = values.pop("unit")
    sampling = None if unit == "px" else geometry.pixel_size(unit, f"a distance in {unit}")
    return as_given({"sampling": sampling}, geometry)


def in_finest_pixels(values: Values, geometry: Geometry) -> Binding:
    """Objects are round in the specimen, if the image says how its pixels are shaped."""
    sizes = [geometry.sizes[name] for name in geometry.spanned] if geometry.is_calibrated else [1]
    spacing = tuple(round(size / min(sizes), 6) for size in sizes)
    return as_given(values | {"spacing": None if set(spacing) == {1} else spacing}, geometry)
