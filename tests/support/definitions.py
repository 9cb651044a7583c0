"""The operations by brute force: every offset, one at a time. Independent of morphchain."""

from functools import cache

import numpy as np


def limits(dtype):
    if dtype.kind == "f":
        return -np.inf, np.inf
    return (False, True) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)


def source_index(index, size, mode):
    while not 0 <= index < size:
        if mode == "wrap":
            index += size if index < 0 else -size
        elif mode == "reflect":
            index = -1 - index if index < 0 else 2 * size - 1 - index
        elif mode == "mirror" and size > 1:
            index = -index if index < 0 else 2 * size - 2 - index
        else:
            index = 0 if index < 0 else size - 1
    return index


@cache
def _sources(size, step, mode):
    """For each index, the one that lies `step` away, and whether that is beyond the border."""
    wanted = np.arange(size) + step
    indices = np.array([source_index(i, size, mode) for i in wanted], int)
    return indices, (wanted < 0) | (wanted >= size)


def shifted(image, offset, mode, fill):
    """At each pixel, what lies `offset` away."""
    for axis, (size, step) in enumerate(zip(image.shape, offset, strict=True)):
        indices, is_beyond = _sources(size, int(step), mode)
        image = image.take(indices, axis)
        if fill is not None:
            image.swapaxes(axis, 0)[is_beyond] = fill
    return image


def extreme(image, steps, pick, mode, cval, mirrored=False, late_centre=False):
    low, high = limits(image.dtype)
    neutral = high if pick is np.minimum else low
    fill = {"constant": cval, "min": low, "max": high, "ignore": neutral}.get(mode)
    for footprint, repeats in steps:
        centre = [size // 2 if late_centre else (size - 1) // 2 for size in footprint.shape]
        offsets = (np.argwhere(footprint) - centre) * (-1 if mirrored else 1)
        for _ in range(repeats):
            result = np.full_like(image, neutral)
            for offset in offsets:
                result = pick(result, shifted(image, offset, mode, fill))
            image = result
    return image


def difference(a, b):
    if a.dtype.kind == "f":
        with np.errstate(all="ignore"):
            return a - b
    low, high = limits(a.dtype)
    exact = [
        min(max(x - y, low), high)
        for x, y in zip(a.ravel().tolist(), b.ravel().tolist(), strict=True)
    ]
    return np.array(exact, a.dtype).reshape(a.shape)


def apply(name, image, footprint, mode=None, cval=0):
    """The gray or binary operation of this name."""
    steps = footprint if isinstance(footprint, list | tuple) else [(footprint, 1)]
    binary = name.startswith("binary_")
    image = image != 0 if binary else image
    mode = mode or ("ignore" if binary else "reflect")

    def erode(pixels, mirrored=False):
        return extreme(pixels, steps, np.minimum, mode, cval, mirrored, binary)

    def dilate(pixels, mirrored=False):
        return extreme(pixels, steps, np.maximum, mode, cval, mirrored, binary)

    residue = np.not_equal if image.dtype.kind == "b" else difference
    return {
        "erosion": lambda: erode(image),
        "dilation": lambda: dilate(image),
        "opening": lambda: dilate(erode(image), True),
        "closing": lambda: erode(dilate(image), True),
        "white_tophat": lambda: residue(image, dilate(erode(image), True)),
        "black_tophat": lambda: residue(erode(dilate(image), True), image),
        "gradient": lambda: difference(dilate(image), erode(image)),
        "binary_erosion": lambda: erode(image),
        "binary_dilation": lambda: dilate(image, True),
        "binary_opening": lambda: dilate(erode(image), True),
        "binary_closing": lambda: erode(dilate(image, True)),
    }[name]()


def with_heights(name, image, heights, mode="reflect", cval=0):
    """The gray operation of this name by a non-flat element, in Python's exact integers."""
    exact = image.dtype.kind != "f"
    low, high = limits(image.dtype)
    fill = {"constant": cval, "min": low, "max": high}.get(mode)

    def half(pixels, sign, mirrored=False):
        pick = np.maximum if sign > 0 else np.minimum
        result = np.full_like(pixels, low if sign > 0 else high)
        for cell in np.argwhere(heights > -np.inf):
            offset = (cell - (np.array(heights.shape) - 1) // 2) * (-1 if mirrored else 1)
            moved, height = shifted(pixels, offset, mode, fill), sign * float(heights[tuple(cell)])
            if exact:
                moved = np.clip(moved.astype(object) + round(height), low, high).astype(
                    pixels.dtype
                )
            else:
                moved = moved + height
            counts = shifted(np.ones(pixels.shape, bool), offset, mode, mode != "ignore")
            result = np.where(counts, pick(result, moved), result)
        return result

    return {
        "erosion": lambda: half(image, -1),
        "dilation": lambda: half(image, 1),
        "opening": lambda: half(half(image, -1), 1, True),
        "closing": lambda: half(half(image, 1), -1, True),
        "white_tophat": lambda: difference(image, half(half(image, -1), 1, True)),
        "black_tophat": lambda: difference(half(half(image, 1), -1, True), image),
        "gradient": lambda: difference(half(image, 1), half(image, -1)),
    }[name]()


def minkowski_sum(point_sets):
    total = {(0, 0)}
    for points in point_sets:
        total = {(y + dy, x + dx) for y, x in total for dy, dx in points}
    return total


def offsets_of(footprint):
    """The cells that are not 0, relative to the centre."""
    centre = (np.array(np.shape(footprint)) - 1) // 2
    return set(map(tuple, (np.argwhere(footprint) - centre).tolist()))


def offsets_of_chain(chain):
    return minkowski_sum([*map(offsets_of, chain.factors), [chain.shift]])
