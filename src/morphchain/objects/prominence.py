"""Which peaks or pits stand out by `h`: a reconstruction from `h` away comes no nearer to them."""

from typing import Any

import numpy as np

from morphchain import algorithms
from morphchain.algorithms.shared.neighbours import Neighbourhood
from morphchain.compiling import bands
from morphchain.engines import arrays
from morphchain.objects.geodesic import as_levels, check_numbers, copied_as
from morphchain.program.table import extremes
from morphchain.tiling.boxes import Array


def deep_enough(
    h: Any, around: Neighbourhood, of_minima: bool, workers: int | None, image: Array
) -> Array:
    image = as_levels(image).view(np.uint8) if image.dtype == bool else image
    spanned = tuple(range(-around.ndim, 0))
    if arrays.on_host(image):
        lows, highs = bands.ranges(image, around.ndim, workers)
    else:
        lows, highs = (end(axis=spanned, keepdims=True).get() for end in (image.min, image.max))
    check_numbers(lows, "image")
    with np.errstate(all="ignore"):
        is_flat = h > (highs - lows if image.dtype.kind == "f" else highs.astype(object) - lows)
    if is_flat.all():
        return arrays.library_of(image).zeros(image.shape, np.uint8)
    if image.dtype.kind != "f" and h % 1:
        image = copied_as(image, np.float64, workers)
    with np.errstate(all="ignore"):
        rule = (
            _FloatDepth(h, image.dtype, of_minima, workers)
            if image.dtype.kind == "f"
            else _IntegerDepth(h, image.dtype, of_minima)
        )
        seed = rule.seed(image)
        image = image if image.dtype == seed.dtype else image.astype(seed.dtype)
        found = rule.is_deep(
            image, algorithms.reconstruction.grown(seed, image, around, of_minima, workers)
        )
    if is_flat.any():
        found = found & arrays.library_of(image).asarray(~is_flat.astype(bool))
    return found.view(np.uint8)


class _FloatDepth:
    """scikit-image's arithmetic, which allows for the rounding of the pixels."""

    def __init__(self, h: Any, dtype: np.dtype[Any], of_minima: bool, workers: int | None) -> None:
        facts, sign = np.finfo(dtype), 1 if of_minima else -1
        self.of_minima, self.workers = of_minima, workers
        # As in NumPy, only its own scalars widen the pixels' precision.
        widens = isinstance(h, np.generic) and np.can_cast(h.dtype, np.float64)
        h = h if widens else float(h)
        self.shift, self.slack = sign * (dtype.type(0) + h), sign * 2 * facts.resolution
        self.h = np.result_type(dtype, np.float32).type(0) + h  # float16 is compared as float32
        self.end = facts.min if of_minima else facts.max  # for the NaN that an infinite pixel gives

    def seed(self, image: Array) -> Array:
        if self._is_compiled(image):
            return algorithms.reconstruction.h_extrema.seed(
                image, self.shift, self.slack, self.end, self.workers
            )
        library = arrays.library_of(image)
        seed = image + self.shift + abs(image) * self.slack
        seed = (library.fmax if self.of_minima else library.fmin)(seed, self.end)
        is_widened = image.dtype == np.float16 != seed.dtype
        return seed.astype(np.float32 if is_widened else image.dtype)

    def is_deep(self, image: Array, grown: Array) -> Array:
        if self._is_compiled(image):
            pair = (grown, image) if self.of_minima else (image, grown)
            return algorithms.reconstruction.h_extrema.exceeds(*pair, self.h, self.workers)
        if grown.dtype == np.float16:
            grown = grown.astype(np.float32)
        return (grown - image if self.of_minima else image - grown) >= self.h

    def _is_compiled(self, image: Array) -> bool:
        return arrays.on_host(image) and image.itemsize > 2


class _IntegerDepth:
    def __init__(self, h: Any, dtype: np.dtype[Any], of_minima: bool) -> None:
        lowest, highest = extremes(dtype)
        self.of_minima, unsigned = of_minima, np.dtype(f"u{dtype.itemsize}").type
        # Without a sign, any `h` and any difference of two pixels fit, and sums wrap round rightly.
        self.h = unsigned(int(h))
        self.shift = self.h if of_minima else unsigned(2 ** (8 * dtype.itemsize) - int(h))
        # Beyond this, moving a pixel by `h` would leave the dtype's range.
        self.limit = dtype.type(highest - int(h) if of_minima else lowest + int(h))

    def seed(self, image: Array) -> Array:
        library = arrays.library_of(image)
        seed = (library.minimum if self.of_minima else library.maximum)(image, self.limit)
        bits = seed.view(self.h.dtype)
        bits += self.shift
        return seed

    def is_deep(self, image: Array, grown: Array) -> Array:
        pair = (grown, image) if self.of_minima else (image, grown)
        return arrays.library_of(image).subtract(*pair, out=grown).view(self.h.dtype) >= self.h
