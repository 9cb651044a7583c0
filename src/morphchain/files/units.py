"""Pixel sizes and frame intervals, under the names that each format gives their units."""

import math
import re
from typing import Any, NamedTuple, Self

from morphchain.spelling import plain

# By OME-Zarr's name: OME-XML's symbol, and the length in micrometres.
_UNITS = {
    "angstrom": ("Å", 1e-4),
    "picometer": ("pm", 1e-6),
    "nanometer": ("nm", 1e-3),
    "micrometer": ("µm", 1.0),
    "millimeter": ("mm", 1e3),
    "centimeter": ("cm", 1e4),
    "inch": ("in", 25400.0),
    "meter": ("m", 1e6),
    "microsecond": ("µs", None),
    "millisecond": ("ms", None),
    "second": ("s", None),
    "minute": ("min", None),
    "hour": ("h", None),
}
_SPELLINGS = {
    **{plain(symbol): name for name, (symbol, _) in _UNITS.items()},
    **{name.replace("meter", "metre"): name for name in _UNITS},
    **{name: name for name in _UNITS},
    **dict.fromkeys(["um", "micron"], "micrometer"),
    **{"inches": "inch", "sec": "second", "msec": "millisecond"},
    **dict.fromkeys(["", "pixel", "px"], ""),
}
_ESCAPE = re.compile(r"\\u([0-9A-Fa-f]{4})")
# Screens and printers stop here, in micrometres. Their dots say nothing about a specimen.
_FINEST_DOT = 25400 / 1201
USUAL_DOTS = (1, 72, 96)  # an inch, which programs write when they know nothing
PRINTERS_RESOLUTION = (
    "A resolution of 1,200 dpi or less is taken for a printer's, and no pixel size"
)


class Size(NamedTuple):
    value: float
    unit: str  # as OME-Zarr names it, or as the file does if it is unknown, or empty

    @classmethod
    def of(cls, value: Any, unit: Any) -> Self | None:
        """None for what is no size."""
        try:
            number = float(value)
        except (TypeError, ValueError):
            return None
        # ImageJ writes any letter beyond ASCII as an escape.
        name = plain(_ESCAPE.sub(lambda code: chr(int(code[1], 16)), str(unit or "")))
        known = _SPELLINGS.get(name, _SPELLINGS.get(name.removesuffix("s"), str(unit)))
        return cls(number, known) if 0 < number < math.inf else None

    def __format__(self, digits: str) -> str:
        """With a precision such as ".3", in a unit that suits a microscope."""
        value, symbol = in_micrometres(self).value, in_micrometres(self).symbol
        return f"{float(f'{value:{digits}g}'):g} {symbol}"

    @property
    def is_known(self) -> bool:
        return self.unit in _UNITS

    @property
    def symbol(self) -> str:
        return _UNITS[self.unit][0] if self.is_known else self.unit

    @property
    def micrometres(self) -> float | None:
        length = _UNITS[self.unit][1] if self.is_known else None
        return None if length is None else float(f"{self.value * length:.12g}")

    @property
    def is_microscopic(self) -> bool:
        return (self.micrometres or math.inf) < _FINEST_DOT


Sizes = dict[str, Size]


def sizes(**by_axis: Size | None) -> Sizes:
    return {axis: size for axis, size in by_axis.items() if size is not None}


def in_micrometres(size: Size) -> Size:
    """If it is in centimetres, inches or metres only because its format asks for those."""
    is_awkward = size.unit in ("centimeter", "inch", "meter") and (size.micrometres or 0) < 1000
    return Size(size.micrometres, "micrometer") if is_awkward and size.micrometres else size


def from_resolution(pixels: int, units: int) -> float:
    """The roundest pixel size that this ratio can stand for. ImageJ saves 1.5 as 1e6 / 666666."""
    if not (pixels and units):
        return 0
    rounded = (float(f"{units / pixels:.{digits}g}") for digits in range(1, 13))
    near = (size for size in rounded if abs(units / size - pixels) < 1)
    return next(near, units / pixels) if max(pixels, units) >= 100_000 else units / pixels
