"""Footprints by name, in pixels or in the specimen's units."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from operator import and_
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.arguments.balls import Spacing, pixel_sizes
from morphchain.checks import finite, whole_number
from morphchain.decomposition.disks import hexadecagon
from morphchain.geometry.centring import SIZE_LIMIT, too_large
from morphchain.geometry.recipe import Mask

Radius = float | Sequence[float]

SHAPES = ("disk", "ball", "box", "diamond", "octagon", "hexadecagon", "line")
# So that three pixels of 0.1 lie within 0.3.
_SLACK = 1 + 1e-9


def footprint(
    shape: str,
    radius: Radius,
    *,
    ndim: int = 2,
    spacing: Spacing = None,
    angle: float = 0.0,
    elevation: float = 0.0,
) -> Mask:
    """A centred footprint of odd size: the pixels whose centres lie within a shape.

    Parameters
    ----------
    shape : {"disk", "ball", "box", "diamond", "octagon", "hexadecagon", "line"}
        "disk" and "ball" are the same, in any dimension. A line reaches `radius` each way, to the
        nearest pixel. A hexadecagon is 2-D, and needs the same radius in pixels on both axes.
    radius : float or sequence of float
        One for all axes, or one for each, in the units of `spacing`.
    ndim : int
    spacing : float or sequence of float, optional
        The size of a pixel along each axis. By default 1.
    angle : float
        Of a line, in degrees anticlockwise from the last axis, as the image is displayed.
    elevation : float
        Of a line in 3-D, in degrees out of the plane of the last two axes.

    Examples
    --------
    >>> ball = footprint("ball", 2, ndim=3, spacing=(2, 0.5, 0.5))
    >>> ball.shape, int(ball.sum())
    ((3, 9, 9), 51)
    """
    if not isinstance(shape, str) or shape not in SHAPES:
        raise ValueError(f"shape must be one of {', '.join(map(repr, SHAPES))}, not {shape!r}")
    radii = pixel_radii(radius, whole_number(ndim, "ndim", least=1), spacing)
    if shape == "line":
        return line(radii * _direction(angle, elevation, ndim))
    if angle or elevation:
        raise ValueError(f'angle and elevation apply to a "line", not to a {shape!r}')

    reach = _checked(radius_in_cells(radii))
    if shape == "hexadecagon":
        if ndim != 2 or not math.isclose(radii[0], radii[-1]):
            raise ValueError(
                "a hexadecagon needs 2 axes with the same radius in pixels: use a disk"
            )
        return hexadecagon(reach[0]).to_footprint()
    shares = np.ix_(*(np.arange(n + 1) / (r or 1) for n, r in zip(reach, radii, strict=True)))
    orthant = np.broadcast_to(_within(shape, shares), [n + 1 for n in reach])
    return np.pad(orthant, [(n, 0) for n in reach], "reflect")


def _within(shape: str, shares: Sequence[NDArray[Any]]) -> Any:
    """From each pixel's distance along each axis, as a share of the radius."""
    if shape in ("disk", "ball"):
        return sum(share**2 for share in shares) <= _SLACK
    if shape == "diamond":
        return sum(shares) <= _SLACK
    # An octagon's slanted sides touch the disk, as a box's sides do.
    counts = range(2, len(shares) + 1) if shape == "octagon" else ()
    cuts = (sum(some) <= math.sqrt(n) * _SLACK for n in counts for some in combinations(shares, n))
    return reduce(and_, cuts, True)


def pixel_radii(radius: Radius, ndim: int, spacing: Spacing) -> NDArray[np.float64]:
    radii = list(np.asarray(radius, object).ravel()) if np.ndim(radius) else [radius] * ndim
    if len(radii) != ndim:
        raise ValueError(f"radius must be one number or {ndim}, not {len(radii)}")
    return np.asarray(np.divide([finite(r, "radius") for r in radii], pixel_sizes(spacing, ndim)))


def radius_in_cells(radii: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.floor(radii * _SLACK)


def _checked(reach: NDArray[np.float64]) -> list[int]:
    cells = [int(min(n, 1e18)) for n in reach]
    if too_large(shape := tuple(2 * n + 1 for n in cells)):
        raise ValueError(
            f"radius needs a footprint of shape {shape}, which is too large: {SIZE_LIMIT}"
        )
    return cells


def _direction(angle: float, elevation: float, ndim: int) -> NDArray[np.float64]:
    if not (math.isfinite(angle) and math.isfinite(elevation)):
        raise ValueError("angle and elevation must be finite")
    if (angle and ndim < 2) or (elevation and ndim < 3):
        raise ValueError(f"a line in {ndim}-D has no {'elevation' if elevation else 'angle'}")
    turn, rise = math.radians(angle), math.radians(elevation)
    vector = [math.sin(rise), -math.sin(turn) * math.cos(rise), math.cos(turn) * math.cos(rise)]
    return np.array(([0.0] * ndim + vector)[-ndim:])


def line(end: NDArray[np.float64]) -> Mask:
    """From `-end` to `end`, in pixels, with one cell for each step along its longest axis."""
    longest = np.abs(end).max()
    slope = end / (longest or 1)
    steps = np.floor(longest + 0.5)
    reach = _checked(np.abs(np.rint(np.round(slope * steps, 9))))
    cells = np.rint(np.round(np.outer(np.arange(-steps, steps + 1), slope), 9)).astype(int)
    mask = np.zeros([2 * n + 1 for n in reach], bool)
    mask[tuple((cells + reach).T)] = True
    return mask
