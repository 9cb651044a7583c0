"""Hit-or-miss patterns, drawn as text such as "000/x1x/111"."""

import re
from typing import Any, NamedTuple

import numpy as np

from morphchain.checks import real_array
from morphchain.geometry.recipe import Mask

_HIT, _MISS, _EITHER = "1", "0", "xX×."


class Pattern(NamedTuple):
    hit: Mask
    miss: Mask

    def __str__(self) -> str:
        cells = np.where(self.hit, _HIT, np.where(self.miss, _MISS, _EITHER[0]))
        planes = cells.reshape(-1, *np.atleast_2d(cells).shape[-2:])
        return "|".join("/".join(map("".join, plane)) for plane in planes)


def read_pattern(pattern: Any, miss: Any = None) -> Pattern:
    """From text, from an array of 1, 0 and NaN, or from two masks."""
    if miss is not None:
        hit, miss = real_array(pattern, "pattern") != 0, real_array(miss, "miss") != 0
        if hit.shape != miss.shape:
            raise ValueError(f"pattern has shape {hit.shape}, but miss {miss.shape}")
        if (hit & miss).any():
            raise ValueError(f"pattern and miss both hold {np.argwhere(hit & miss)[0].tolist()}")
        return Pattern(hit, miss)
    if isinstance(pattern, str):
        cells = _cells(pattern)
        return Pattern(cells == _HIT, cells == _MISS)
    array = real_array(pattern, "pattern")
    if (odd := (array != 0) & (array != 1) & ~np.isnan(array)).any():
        raise ValueError(
            f"pattern holds {array[odd][0]} at {np.argwhere(odd)[0].tolist()}: use 1 for "
            'foreground, 0 for background and NaN for either, or text such as "000/x1x/111"'
        )
    return Pattern(array == 1, array == 0)


def _cells(text: str) -> np.ndarray[Any, Any]:
    planes = [
        [re.sub(r"\s", "", row) for row in re.split(r"\s*[/\n]\s*", plane.strip())]
        for plane in text.split("|")
    ]
    height, width = len(planes[0]), len(planes[0][0])
    if not width:
        raise ValueError("pattern is empty, or starts with an empty row")
    for depth, plane in enumerate(planes, 1):
        within = f"plane {depth}, " if len(planes) > 1 else ""
        if len(plane) != height:
            raise ValueError(
                f"pattern, plane {depth}: {len(plane)} rows, but the first has {height}"
            )
        for number, row in enumerate(plane, 1):
            if wrong := re.search(f"[^{_HIT}{_MISS}{_EITHER}]", row):
                raise ValueError(
                    f"pattern, {within}row {number}, column {wrong.start() + 1}: "
                    f"{wrong[0]!r} is not 1, 0 or x"
                )
            if len(row) != width:
                raise ValueError(
                    f"pattern, {within}row {number}: {len(row)} cells, but the first has {width}"
                )
    cells = np.array([[list(row) for row in plane] for plane in planes])
    return cells if len(planes) > 1 else cells[0]


def _centred(pattern: Any) -> Mask:
    """Hit and miss in one array of odd sizes, which turns and flips about its origin."""
    both = np.stack(read_pattern(pattern))
    if both.ndim < 3:
        raise ValueError("pattern must have rows and columns to be turned or flipped")
    return np.pad(both, [(0, 0), *((0, 1 - size % 2) for size in both.shape[1:])])


def _distinct(forms: list[Mask]) -> list[str]:
    return list(dict.fromkeys(str(Pattern(*form)) for form in forms))


def rotations(pattern: Any, step: int = 90) -> list[str]:
    """The distinct clockwise rotations of a pattern, starting with itself.

    Parameters
    ----------
    pattern : str or array
        In 3-D, each plane is turned.
    step : {90, 45}
        In degrees. By 45°, the cells of a square pattern move along their rings.

    Examples
    --------
    >>> rotations("000/x1x/111", 45)[:3]
    ['000/x1x/111', 'x00/110/11x', '1x0/110/1x0']
    """
    both = _centred(pattern)
    if step not in (45, 90):
        raise ValueError(f"step must be 45 or 90, not {step!r}")
    starts = [both] if step == 90 else [both, _turned_an_eighth(both)]
    return _distinct([np.rot90(start, -turns, (-2, -1)) for turns in range(4) for start in starts])


def _turned_an_eighth(both: Mask) -> Mask:
    size = both.shape[-1]
    if both.shape[-2] != size:
        raise ValueError("pattern must be square to be turned by 45°")
    y, x = np.indices((size, size)) - size // 2
    turned = both.copy()
    for radius in range(1, size // 2 + 1):
        ring = np.argwhere(np.maximum(abs(y), abs(x)) == radius)
        rows, columns = ring[np.argsort(np.arctan2(*(ring - size // 2).T))].T
        turned[..., rows, columns] = np.roll(both[..., rows, columns], radius, axis=-1)
    return turned


def reflections(pattern: Any) -> list[str]:
    """The distinct mirror images of a pattern along any of its axes, starting with itself.

    Parameters
    ----------
    pattern : str or array

    Examples
    --------
    >>> reflections("110/x1x/xxx")
    ['110/x1x/xxx', '011/x1x/xxx', 'xxx/x1x/110', 'xxx/x1x/011']
    """
    forms = [_centred(pattern)]
    for axis in range(forms[0].ndim - 1, 0, -1):
        forms += [np.flip(form, axis) for form in forms]
    return _distinct(forms)
