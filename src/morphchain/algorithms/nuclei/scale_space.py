"""Bright, round blobs of any size in the planes of a volume, from scale space (Lindeberg, 1998).

A blob is a maximum, over place and scale, of the difference of two Gaussians. A colony or a row of
nuclei is such a maximum too. So each is then sampled: a true object's darker inner parts still
stand above the brighter parts of its surroundings, where a colony has gaps and a row goes on.
"""

from collections.abc import Sequence
from functools import reduce
from math import inf, pi, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.row_levels import higher, lower
from morphchain.algorithms.smoothing.cpu import smoothed
from morphchain.algorithms.smoothing.resampling import Levels
from morphchain.compiling.bands import bands_of, threads_for
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, least, most, wide
from morphchain.compiling.threads import each

STEP = sqrt(2)  # from one Gaussian to the next
SIGMAS = 0.75 * STEP ** np.arange(5)  # in an octave's pixels
BLURS = [float(SIGMAS[0]), *SIGMAS[:-1].tolist()]  # twice by one sigma is once by the next
RADIUS = 1.67  # sigmas: a disk answers most where a Gaussian and the next cross on its outline
TRUNCATE = 2.5
_PIXELS_A_BAND = 1 << 16
SAMPLES = 16
INSIDE, AROUND = 0.8, 1.35  # in radii, so that an oval's outline lies between them
# Noise alone makes no blob whose inside stands so many of its deviations above its surroundings.
CLEAR = 4
# No lens blurs an edge over so many pixels. A wider blob must have one, or it is uneven light.
WIDEST_BLUR = 50
SHARP = 0.4  # of the height, lost within a quarter of the radius. A Gaussian loses a quarter.


def _pattern() -> NDArray[np.float64]:
    """Directions a golden angle apart, and a distance for each that fills a disk evenly."""
    turns = np.arange(SAMPLES) * pi * (3 - sqrt(5))
    distances = np.sqrt((np.arange(SAMPLES) + 0.5) / SAMPLES)
    return np.stack([np.sin(turns), np.cos(turns), distances], axis=1).round(3)


PATTERN = _pattern()


class Blobs(NamedTuple):
    radii: NDArray[np.float64]  # in pixels
    insides: NDArray[np.float64]  # the lower quartile of the levels there
    surroundings: NDArray[np.float64]  # the upper quartile
    heights: NDArray[np.float64]  # the median inside, less the lower quartile around
    thicknesses: NDArray[np.float64]  # in planes
    certainties: NDArray[np.float64]  # from 0, where it only just stands clear of the noise, to 1
    shares: NDArray[np.float64]  # how much of it lies in the image, and is no mirror image


class Octave(NamedTuple):
    levels: Levels
    sampled: Levels  # where its blobs are sampled: the next finer one, if any
    zoom: int  # the pixels of that for each of its own
    pixel: int  # the image's pixels for each of its own
    noise: float


class Sampling(NamedTuple):
    """Every so many levels of each plane. With a lag, the *twists* of squares of that side: the
    differences of their corners, in which slopes and stripes cancel.
    """

    levels: Levels
    step: int
    lag: int


def span_of_squares(volume: NDArray[Any]) -> tuple[float, float]:
    """Of the values that a square of four pixels all reach, which leaves out hot pixels."""
    height, width = (size - size % 2 or 1 for size in volume.shape[1:])
    ends = []
    for inner, outer, start in ((np.maximum, np.min, inf), (np.minimum, np.max, -inf)):
        rows = reduce(inner, (volume[:, y:height:2] for y in range(min(height, 2))))
        squares = reduce(inner, (rows[..., x:width:2] for x in range(min(width, 2))))
        finite = {"initial": start, "where": np.isfinite(squares)} if rows.dtype.kind == "f" else {}
        ends.append(float(outer(squares, **finite)))
    return ends[0], ends[1]


def samples(requests: Sequence[Sampling]) -> list[NDArray[Any]]:
    return [
        _twists(*one) if one.lag else one.levels[:, :: one.step, :: one.step] for one in requests
    ]


def _twists(levels: Levels, step: int, lag: int) -> NDArray[np.int32]:
    rows = levels[:, :-lag:step].astype(np.int32) - levels[:, lag::step]
    return np.asarray(np.abs(rows[..., :-lag:step] - rows[..., lag::step]))


def blobs_in(octaves: Sequence[Octave], workers: int | None) -> NDArray[np.float64]:
    """A row for each that stands clear of the noise, with the fields of `Blobs`."""
    return np.concatenate([part for octave in octaves for part in _in_octave(octave, workers)])


def _in_octave(octave: Octave, workers: int | None) -> list[NDArray[np.float64]]:
    blurs, width = [octave.levels], octave.levels.shape[2]
    for sigma in BLURS:
        blurs.append(smoothed(blurs[-1], (sigma, sigma), TRUNCATE, workers))
    facts, found = (tuple(blurs[1:]), SIGMAS, *octave[1:], PATTERN), {}

    def search(band: range) -> None:
        table = np.empty((len(band) * (width + 1) + 1, len(Blobs._fields)))
        spare = np.empty((2, SAMPLES)), np.empty(width, bool)
        found[band.start] = table[: _find(band.start, band.stop, *facts, *spare, table)].copy()

    rows, threads = range(octave.levels.size // width), threads_for(4 * octave.levels.size, workers)
    each(search, bands_of(rows, width, threads, _PIXELS_A_BAND), threads)
    return [found[start] for start in sorted(found)]


@kernel
def _find(
    start: int,
    stop: int,
    blurs: Any,
    sigmas: Any,
    sampled: Any,
    zoom: int,
    pixel: int,
    noise: float,
    pattern: Any,
    spare: Any,
    is_peak: Any,
    table: Any,
) -> int:
    """`sampled` has `zoom` pixels for each of the octave's, which is `pixel` of the image's."""
    count, (_, height, width) = 0, blurs[0].shape
    for row in range(start, stop):
        z, y = divmod(row, height)
        for scale in range(1, len(blurs) - 2):
            a, b, c, d = (
                blurs[scale - 1][z],
                blurs[scale][z],
                blurs[scale + 1][z],
                blurs[scale + 2][z],
            )
            _mark_peaks(b, c, y, int(noise / 4), is_peak)
            for x in range(width):
                if not is_peak[x]:
                    continue
                own = _response(b, c, y, x)
                if own <= _highest_around(a, b, y, x) or own < _highest_around(c, d, y, x):
                    continue
                finer, coarser = _response(a, b, y, x), _response(c, d, y, x)
                shift = (coarser - finer) / (2 * (2 * own - finer - coarser))  # a parabola's top
                radius = RADIUS * sigmas[scale] * (1 + shift * (STEP - 1 / STEP) / 2)
                centre = zoom * (y + 0.5) - 0.5, zoom * (x + 0.5) - 0.5
                blob = table[count]
                _describe(sampled, z, centre, zoom * radius, pattern, spare, blob)
                blob[0] = radius * pixel
                if blob[1] - blob[2] > CLEAR * noise and (
                    blob[0] < WIDEST_BLUR
                    or _has_edge(sampled[z], centre, zoom * radius, pattern, SHARP * blob[3])
                ):
                    blob[4] = _thickness(sampled, z, centre, zoom * radius, pattern)
                    blob[5] = 1 - CLEAR * noise / (blob[1] - blob[2])
                    blob[6] = _share_within(y, height, radius) * _share_within(x, width, radius)
                    count += 1
    return count


@helper
def _mark_peaks(fine: Any, coarse: Any, y: int, faintest: int, is_peak: Any) -> None:
    """Where the difference is no lower than at the four neighbours. Of equals, the first."""
    up, down, last = most(y - 1, 0), least(y + 1, len(fine) - 1), len(is_peak) - 1
    a, b, above, over, below, under = (
        fine[y],
        coarse[y],
        fine[up],
        coarse[up],
        fine[down],
        coarse[down],
    )
    for x in range(last + 1):
        own = np.int32(wide(a[x]) - b[x])
        is_peak[x] = (
            (own > faintest)
            & ((own > np.int32(wide(above[x]) - over[x])) | (up == y))
            & (own >= np.int32(wide(below[x]) - under[x]))
        )
    next_a, next_b, next_peak = a[1:], b[1:], is_peak[1:]
    for x in range(last):
        is_peak[x] &= wide(a[x]) - b[x] >= wide(next_a[x]) - next_b[x]
    for x in range(last):
        next_peak[x] &= wide(a[x]) - b[x] < wide(next_a[x]) - next_b[x]


@helper
def _response(fine: Any, coarse: Any, y: int, x: int) -> int:
    return wide(fine[at(y), at(x)]) - wide(coarse[at(y), at(x)])  # type: ignore[no-any-return]


@helper
def _highest_around(fine: Any, coarse: Any, y: int, x: int) -> int:
    highest, (height, width) = 0, fine.shape
    for line in range(most(y - 1, 0), least(y + 2, height)):
        for column in range(most(x - 1, 0), least(x + 2, width)):
            highest = most(highest, _response(fine, coarse, line, column))
    return highest


@helper
def _share_within(centre: int, size: int, radius: float) -> float:
    return (min(centre + 0.5, radius) + min(size - centre - 0.5, radius)) / (2 * radius)


@helper
def _describe(
    levels: Any, z: int, centre: Any, radius: float, pattern: Any, spare: Any, blob: Any
) -> None:
    for side in range(2):
        ordered = spare[side]
        for k in range(SAMPLES):
            distance = radius * (AROUND if side else INSIDE * pattern[k, 2])
            level = _sample(levels[z], centre, pattern[k], distance)
            for place in range(k):  # an insertion with no branch to guess
                ordered[place], level = lower(ordered[place], level), higher(ordered[place], level)
            ordered[k] = level
    quarter = SAMPLES // 4
    blob[1], blob[2] = spare[0, quarter], spare[1, 3 * quarter]
    blob[3] = spare[0, 2 * quarter] - spare[1, quarter]


@helper
def _thickness(levels: Any, z: int, centre: Any, radius: float, pattern: Any) -> int:
    """In how many planes it keeps a third of its contrast."""
    count, third, ends = 1, 0.0, 0
    for way in range(-1, 2, 2):
        layer = z
        while 0 <= layer < len(levels) > 1:
            contrast = 0.0
            for k in range(2 * SAMPLES):
                own = pattern[k // 2]
                distance = radius * (AROUND if k % 2 else INSIDE * own[2])
                contrast += (1 - k % 2 * 2) * _sample(levels[layer], centre, own, distance)
            if layer == z:
                third = contrast / 3
            elif contrast < third:
                break
            count, layer = count + (layer != z), layer + way
        ends += not 0 <= layer < len(levels)
    return count << ends  # it may go on as far beyond the stack


@helper
def _has_edge(plane: Any, centre: Any, radius: float, pattern: Any, drop: float) -> bool:
    """Whether the level falls by so much within a quarter of the radius, in most directions."""
    count = 0
    for k in range(SAMPLES):
        for eighths in range(3, 12):
            inner = _sample(plane, centre, pattern[k], radius * eighths / 8)
            if inner - _sample(plane, centre, pattern[k], radius * (eighths + 2) / 8) > drop:
                count += 1
                break
    return 2 * count > SAMPLES


@helper
def _sample(plane: Any, centre: Any, direction: Any, distance: float) -> float:
    """Interpolated, in a plane that is mirrored at its border."""
    top, bottom, down = _between(centre[0] + distance * direction[0], plane.shape[0] - 1)
    left, right, along = _between(centre[1] + distance * direction[1], plane.shape[1] - 1)
    upper = plane[top, left] * (1 - along) + plane[top, right] * along
    under = plane[bottom, left] * (1 - along) + plane[bottom, right] * along
    return upper * (1 - down) + under * down  # type: ignore[no-any-return]


@helper
def _between(place: float, last: int) -> tuple[Any, Any, float]:
    place = abs(place)
    place = max(2 * last - place, 0.0) if place > last else place
    before = np.int64(place)
    return at(before), at(least(before + 1, last)), place - before
