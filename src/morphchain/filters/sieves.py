"""Filters that work through a series of sizes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.decomposition.checks import finite
from morphchain.engines import arrays
from morphchain.engines.residence import Residence, moved
from morphchain.engines.views import Array
from morphchain.filters import formulas
from morphchain.filters.axes import Axes
from morphchain.filters.balls import Spacing, pixel_sizes
from morphchain.filters.call import Call
from morphchain.filters.docs import documented
from morphchain.filters.footprints import read_footprint
from morphchain.filters.gray import opening
from morphchain.filters.shapes import footprint

MOST_RADII = 1000


def radius_series(radii: float | Sequence[float], ndim: int, spacing: Spacing) -> list[float]:
    """The radii given; or, for one number, every multiple of the finest pixel up to it."""
    if np.ndim(radii):
        series = [finite(radius, "each of radii") for radius in np.asarray(radii, object).ravel()]
    else:
        step = min(pixel_sizes(spacing, ndim))
        count = int(min(finite(radii, "radii") / step + 1e-9, MOST_RADII + 1))
        series = [step * multiple for multiple in range(1, count + 1)] or [0.0]
    if not 1 <= len(series) <= MOST_RADII:
        raise ValueError(f"radii must be from 1 to {MOST_RADII:,} in number")
    if (np.diff(series) <= 0).any():
        raise ValueError("radii must increase")
    return series


@documented
def alternating_sequential_filter(
    image: Any,
    radii: float | Sequence[float],
    *,
    shape: str = "disk",
    first: str = "opening",
    spacing: Spacing = None,
    mode: str = "reflect",
    cval: float = 0.0,
    out: Array = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Array:
    """Opens and closes by ever larger footprints, which removes bright and dark noise alike.

    Parameters
    ----------
    {image}
    radii : float or sequence of float
        Increasing, in the units of `spacing`. One number means each pixel step up to it.
    shape : str
        As for `footprint`.
    first : {"opening", "closing"}
        Which comes first at each radius.
    {spacing}
    {border}
    {out}
    {placement}

    Returns
    -------
    array
        Of the image's shape and dtype.

    Examples
    --------
    >>> alternating_sequential_filter([5, 5, 9, 5, 5, 5, 0, 5, 5, 5], 1).tolist()
    [5, 5, 5, 5, 5, 5, 5, 5, 5, 5]
    """
    if first not in ("opening", "closing"):
        raise ValueError(f'first must be "opening" or "closing", not {first!r}')
    call = Call(image, out, axes, channel_axis, device, workers)
    ndim = len(call.axes)
    masks = (
        footprint(shape, r, ndim=ndim, spacing=spacing) for r in radius_series(radii, ndim, spacing)
    )
    formula = (
        formulas.openings_and_closings if first == "opening" else formulas.closings_and_openings
    )
    return call.apply(formula, list(map(read_footprint, masks)), mode, cval)


class Granulometry(dict[str, NDArray[Any]]):
    """A size distribution as columns, which are also attributes. It is a dict, so that
    `pandas.DataFrame(result)` and `plot("radius", "spectrum", data=result)` take it as it is.

    Attributes
    ----------
    radius
    volume
        The sum of the pixels after the opening by that radius.
    spectrum
        What that opening removes beyond the one before it, or for the first, from the image.
    fraction
        The spectrum as a share of the image's sum.
    """

    def __getattr__(self, column: str) -> NDArray[Any]:
        if column not in self:
            raise AttributeError(f"a granulometry has no column {column!r}")
        return self[column]


@documented
def granulometry(
    image: Any,
    radii: float | Sequence[float],
    *,
    shape: str = "disk",
    spacing: Spacing = None,
    nested: bool = False,
    axes: Axes = None,
    channel_axis: int | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Granulometry:
    """The pattern spectrum: how much of an image lies in bright objects of each size.

    Digital disks do not nest: a larger one is not always a union of smaller ones, so its opening
    may keep a little more, and an entry of the spectrum may be negative.

    Parameters
    ----------
    {image}
    radii : float or sequence of float
        Increasing, in the units of `spacing`. One number means each pixel step up to it.
    shape : str
        As for `footprint`.
    {spacing}
    nested : bool
        Use the highest of the openings by each radius and all larger ones. None is then negative.
    {placement}

    Returns
    -------
    Granulometry
        NumPy columns with a row for each radius, followed by any axes of the batch.

    Examples
    --------
    >>> granulometry([0, 4, 0, 7, 7, 7, 0], [1, 2]).spectrum.tolist()
    [4.0, 21.0]
    """
    call = Call(image, None, axes, channel_axis, device, workers)
    ndim = len(call.axes)
    series = radius_series(radii, ndim, spacing)
    footprint(shape, series[-1], ndim=ndim, spacing=spacing)  # fails before any work
    home, highest = Residence(call.image, device), None

    def volume(radius: float) -> NDArray[Any]:
        nonlocal highest
        mask = footprint(shape, radius, ndim=ndim, spacing=spacing)
        opened = home.run(
            lambda pixels, on: opening(pixels, mask, axes=call.axes, device=on, workers=workers)
        )
        if nested:
            opened = highest = opened if highest is None else _maximum(opened, highest)
        return _total(opened, call.axes, workers)

    volumes = np.array([volume(radius) for radius in reversed(series)][::-1])
    total = _total(home.image, call.axes, workers)
    spectrum = -np.diff(volumes, axis=0, prepend=total[None])
    fraction = np.divide(spectrum, total, out=np.zeros(spectrum.shape), where=total != 0)
    return Granulometry(
        radius=np.array(series), volume=volumes, spectrum=spectrum, fraction=fraction
    )


def _maximum(a: Array, b: Array) -> Array:
    b = moved(b, arrays.gpu_of(a))
    with arrays.using(a):
        return arrays.library_of(a).maximum(a, b)


def _total(pixels: Array, axes: tuple[int, ...], workers: int | None) -> NDArray[Any]:
    """Exact for integers of up to 32 bits."""
    exact = pixels.dtype.kind != "f" and pixels.dtype.itemsize <= 4
    if arrays.on_host(pixels) and pixels.dtype.itemsize <= 2 and exact and len(axes) == pixels.ndim:
        from morphchain.engines.cpu.totals import total_of  # Numba is slow to import

        return np.asarray(total_of(pixels, workers))
    with arrays.using(pixels):
        total = pixels.sum(axis=axes, dtype=np.int64 if exact else np.float64)
    return np.asarray(total if arrays.on_host(pixels) else arrays.to_host(total))
