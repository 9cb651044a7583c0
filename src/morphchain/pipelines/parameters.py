"""The parameters of operations: their types and ranges, and how values are read and written."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple

from morphchain.diagrams.patterns import read_pattern
from morphchain.spelling import find, plain, unit_of

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_LENGTH = re.compile(rf"({_NUMBER}(?:\s*[x×]\s*{_NUMBER})*)\s*([^\W\d]*)")
_SIZE = re.compile(rf"({_NUMBER})\s*([^\W\d]*)\s*(?:\^|\*\*)?([23]?)")
_FLAGS = {"true": True, "yes": True, "on": True, "1": True} | dict.fromkeys(
    ["false", "no", "off", "0"], False
)


class Length(NamedTuple):
    """One length for all axes or one for each, in "nm", "um", "mm", or None for pixels."""

    sizes: tuple[float, ...]
    unit: str | None = None

    def __str__(self) -> str:
        return "x".join(map(str, self.sizes)) + (self.unit or "")


class Amount(NamedTuple):
    """An area or a volume, in "nm", "um" or "mm" to the power of 2 or 3."""

    size: float
    unit: str
    power: int

    def __str__(self) -> str:
        return f"{self.size}{self.unit}{self.power}"


@dataclass(frozen=True)
class Parameter:
    """One argument of an operation.

    Attributes
    ----------
    kind : str
        "length", "size" (pixels, an area or a volume), "number", "integer", "flag", "choice",
        "choices" (joined by +) or "pattern".
    default : object
        None if the argument must be given.
    minimum, maximum : float
    choices : tuple of str
        The words that it takes, which for a number stand beside the numbers.
    """

    name: str
    kind: Literal["length", "size", "number", "integer", "flag", "choice", "choices", "pattern"]
    help: str
    default: Any = None
    minimum: float = -math.inf
    maximum: float = math.inf
    choices: tuple[str, ...] = ()

    def read(self, value: Any) -> Any:
        """The checked value, from text or from a Python value."""
        is_word = isinstance(value, str) and plain(value)[:1].isalpha()
        match self.kind:
            case "length" if not (self.choices and is_word):
                return self._length(value)
            case "size":
                return self._size(value)
            case "flag":
                if plain(str(value)) not in _FLAGS:
                    raise ValueError(f"{self.name} must be true or false, not {value!r}")
                return _FLAGS[plain(str(value))]
            case "choice":
                return find(value, self.choices, self.name)
            case "choices":
                words = value if isinstance(value, list | tuple) else str(value).split("+")
                return "+".join(find(word, self.choices, "shape") for word in words or [""])
            case "pattern":
                if not isinstance(value, str):
                    raise ValueError(f'{self.name} must be text such as "000/x1x/111"')
                return str(read_pattern(value))
        if self.choices and is_word:
            return find(value, self.choices, self.name)
        return self._number(value)

    def _number(self, value: Any) -> float:
        if isinstance(value, str) and re.fullmatch(_NUMBER, text := plain(value)):
            value = int(text) if re.fullmatch(r"[-+]?\d{1,20}", text) else float(text)
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not is_number or not abs(value) < 1e300:
            hint = ". Write decimals with a point" if "," in str(value) else ""
            raise ValueError(f"{self.name} must be a number, not {value!r}{hint}")
        whole = int(value) if value % 1 == 0 and abs(value) < 2**64 else None
        if self.kind == "integer" and whole is None:
            raise ValueError(f"{self.name} must be a whole number, not {value}")
        if not self.minimum <= float(value) <= self.maximum:
            raise ValueError(f"{self.name} must be {self.range}, not {value}")
        return float(value) if whole is None else whole

    def _length(self, value: Any) -> Length:
        sizes, unit = value if isinstance(value, Sequence) and len(value) else [value], None
        if isinstance(value, Length):
            sizes, unit = value
        elif isinstance(value, str):
            if not (parts := _LENGTH.fullmatch(plain(value))):
                raise ValueError(f"{self.name} must be like 25, 1.5um or 1x4x4, not {value!r}")
            sizes, unit = re.split("[x×]", parts[1]), unit_of(parts[2])
        return Length(tuple(map(self._number, sizes)), unit)

    def _size(self, value: Any) -> float | Amount:
        if not isinstance(value, str | Amount):
            return self._number(value)
        if not (parts := _SIZE.fullmatch(plain(str(value)))):
            raise ValueError(f"{self.name} must be like 30, 20um2 or 50um3, not {value!r}")
        if (unit := unit_of(parts[2])) is None:
            return self._number(parts[1])
        if not parts[3]:
            raise ValueError(f"{self.name} is an area or a volume: write {unit}2 or {unit}3")
        return Amount(self._number(parts[1]), unit, int(parts[3]))

    @property
    def range(self) -> str:
        if self.maximum < math.inf:
            return f"from {self.minimum:g} to {self.maximum:g}"
        return f"{self.minimum:g} or more" if self.minimum > -math.inf else ""


def written(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
