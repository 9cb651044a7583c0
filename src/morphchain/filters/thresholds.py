"""From gray to binary."""

import math
from numbers import Real
from typing import Any

import numpy as np

from morphchain.engines import arrays
from morphchain.engines.views import Array
from morphchain.filters.axes import Axes
from morphchain.filters.call import Call
from morphchain.filters.docs import documented

_FLOAT_BINS = 256
_MOST_BINS = 1 << 16


@documented
def threshold(
    image: Any,
    value: float | str = "otsu",
    *,
    below: bool = False,
    axes: Axes = None,
    channel_axis: int | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Array:
    """True where the image is above a value. It runs where the image lives.

    Parameters
    ----------
    {image}
    value : float or "otsu"
        Otsu's (1979) is found from the finite pixels, for each plane or volume of a batch.
    below : bool
        True where the image is at or below the value instead.
    {placement}

    Returns
    -------
    array
        Bool, of the image's shape.

    Examples
    --------
    >>> threshold([1, 2, 1, 9, 8]).tolist()
    [False, False, False, True, True]
    """
    automatic = isinstance(value, str) and value == "otsu"
    if not (automatic or (isinstance(value, Real) and not math.isnan(value))):
        raise ValueError(f'value must be a number or "otsu", not {value!r}')
    call = Call(image, None, axes, channel_axis, device, workers, binary=True)
    out = call.destination()
    order = (*(axis for axis in range(out.ndim) if axis not in call.axes), *call.axes)
    source, target = call.image.transpose(order), out.transpose(order)
    with arrays.using(source):
        for index in np.ndindex(source.shape[: -len(call.axes)] if automatic else ()):
            pixels = source[index]
            level = _otsu(pixels) if automatic else value
            target[index] = pixels <= level if below else pixels > level
    return call.returned(out)


def _otsu(pixels: Array) -> Any:
    from skimage.filters import threshold_otsu  # slow to import

    library = arrays.library_of(pixels)
    if pixels.dtype.kind == "f":
        pixels = pixels[library.isfinite(pixels)].astype(np.result_type(pixels.dtype, np.float32))
    if pixels.dtype.kind == "b" or not pixels.size:
        return 0
    low, high = pixels.min().item(), pixels.max().item()
    if low == high:
        return high
    # scikit-image's bins: one for each integer, or 256 over the range of floats.
    whole = pixels.dtype.kind != "f"
    bins = min(high - low + 1, _MOST_BINS) if whole else _FLOAT_BINS
    span = (low - whole / 2, high + whole / 2)
    counts, edges = map(arrays.to_host, library.histogram(pixels, bins=bins, range=span))
    return threshold_otsu(hist=(counts, (edges[:-1] + edges[1:]) / 2))
