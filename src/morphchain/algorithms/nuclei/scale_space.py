"""Bright, round blobs of any size in the planes of a volume, from scale space (Lindeberg, 1998).

A blob is a maximum, over place and scale, of the difference of two Gaussians. A colony or a row of
nuclei is such a maximum too. So each is then sampled: a true object's darker inner parts still
stand above the brighter parts of its surroundings, where a colony has gaps and a row goes on.
"""

from math import pi, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.row_levels import higher, lower
from morphchain.algorithms.smoothing.cpu import smoothed
from morphchain.algorithms.smoothing.resampling import HALVED, Levels, binned
from morphchain.compiling.bands import bands_of, threads_for
from morphchain.compiling.jit import helper, kernel
from morphchain.compiling.memory import at, wide
from morphchain.compiling.threads import each

_STEP = sqrt(2)  # from one Gaussian to the next
_SIGMAS = 0.75 * _STEP ** np.arange(5)  # in an octave's pixels
_RADIUS = 1.67  # sigmas: a disk answers most where a Gaussian and the next cross on its outline
_TRUNCATE = 2.5
_SMALLEST_SIDE = 8  # of an octave
_OCTAVES = 6  # for radii of up to about 200 pixels
_PIXELS_A_BAND = 1 << 16
_SAMPLES = 16
_INSIDE, _AROUND = 0.8, 1.35  # in radii, so that an oval's outline lies between them
# Noise alone makes no blob whose inside stands so many of its deviations above its surroundings.
_CLEAR = 4
_GRAIN = 4  # pixels, over which a scanner or an enlargement may smear the noise
# No lens blurs an edge over so many pixels. A wider blob must have one, or it is uneven light.
_WIDEST_BLUR = 50
_SHARP = 0.4  # of the height, lost within a quarter of the radius. A Gaussian loses a quarter.


def _pattern() -> NDArray[np.float64]:
    """Directions a golden angle apart, and a distance for each that fills a disk evenly."""
    turns = np.arange(_SAMPLES) * pi * (3 - sqrt(5))
    distances = np.sqrt((np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    return np.stack([np.sin(turns), np.cos(turns), distances], axis=1).round(3)


_PATTERN = _pattern()


class Blobs(NamedTuple):
    radii: NDArray[np.float64]  # in pixels
    insides: NDArray[np.float64]  # the lower quartile of the levels there
    surroundings: NDArray[np.float64]  # the upper quartile
    heights: NDArray[np.float64]  # the median inside, less the lower quartile around
    thicknesses: NDArray[np.float64]  # in planes
    certainties: NDArray[np.float64]  # from 0, where it only just stands clear of the noise, to 1
    shares: NDArray[np.float64]  # how much of it lies in the image, and is no mirror image


def find(levels: Levels, least_noise: float, workers: int | None) -> Blobs:
    """Those of a radius from about 3 pixels, which stand clear of the noise."""
    octaves = [binned(levels, HALVED, workers)]
    while min(octaves[-1].shape[1:]) >= 2 * _SMALLEST_SIDE and len(octaves) < _OCTAVES:
        octaves.append(binned(octaves[-1], HALVED, workers))
    found = [
        part
        for number, octave in enumerate(octaves)
        for part in _in_octave(
            octave, 2 << number, octaves[max(number - 1, 0)], least_noise, workers
        )
    ]
    return Blobs(*np.concatenate(found).T)


def _in_octave(
    octave: Levels, pixel: int, sampled: Levels, least_noise: float, workers: int | None
) -> list[NDArray[np.float64]]:
    """Its `pixel` is so many of the image's. Blobs are sampled in the next finer one, if any."""
    zoom, threads = 1 if sampled is octave else 2, threads_for(4 * octave.size, workers)
    noise = max(_noise(sampled, pixel // zoom), least_noise)
    blurs = [smoothed(octave, _SIGMAS[[0, 0]].tolist(), _TRUNCATE, workers)]
    for sigma in _SIGMAS[:-1].tolist():  # twice by one sigma is once by the next
        blurs.append(smoothed(blurs[-1], (sigma, sigma), _TRUNCATE, workers))
    facts, found = (tuple(blurs), _SIGMAS, sampled, zoom, pixel, noise, _PATTERN), {}

    def search(band: range) -> None:
        table = np.empty((len(band) * (octave.shape[2] + 1) + 1, len(Blobs._fields)))
        spare = np.empty((2, _SAMPLES)), np.empty(octave.shape[2], bool)
        found[band.start] = table[: _find(band.start, band.stop, *facts, *spare, table)].copy()

    rows = range(octave.size // octave.shape[2])
    each(search, bands_of(rows, octave.shape[2], threads, _PIXELS_A_BAND), threads)
    return [found[start] for start in sorted(found)]


def _noise(levels: Levels, pixel: int) -> float:
    """Its deviation, as if it were normal, in an octave whose pixel is so many of the image's.

    In the finest, much of it may be clipped at black. In the others, most of what varies is nuclei.
    """
    quantile, deviations = (0.75, 2.3) if pixel < _GRAIN else (0.25, 0.64)
    twists = _twists(levels, max(_GRAIN // pixel, 1))
    return float(np.quantile(twists, quantile)) / deviations if twists.size else 0.0


def rounding_noise(levels: Levels) -> float:
    """That of a camera's whole numbers, which a median hides. A drawn image has none."""
    twists = _twists(levels)
    steps = twists[twists > 2]  # less comes from our own rounding
    return float(steps.min()) / sqrt(12) if len(steps) > twists.size / 4 else 0.0


def _twists(levels: Levels, lag: int = 1) -> NDArray[np.int32]:
    """A sample of differences of a square's corners, in which slopes and stripes cancel."""
    step = max(int(sqrt(levels.size)) // 100, 1)
    rows = levels[:, :-lag:step].astype(np.int32) - levels[:, lag::step]
    return np.asarray(np.abs(rows[..., :-lag:step] - rows[..., lag::step]))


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
            _mark_peaks(blurs[scale][z], blurs[scale + 1][z], y, int(noise / 4), is_peak)
            for x in range(width):
                if not is_peak[x]:
                    continue
                own = _response(blurs, scale, z, y, x)
                finer = _highest_around(blurs, scale - 1, z, y, x)
                if own <= finer or own < _highest_around(blurs, scale + 1, z, y, x):
                    continue
                finer, coarser = (
                    _response(blurs, scale - 1, z, y, x),
                    _response(blurs, scale + 1, z, y, x),
                )
                shift = (coarser - finer) / (2 * (2 * own - finer - coarser))  # a parabola's top
                radius = _RADIUS * sigmas[scale] * (1 + shift * (_STEP - 1 / _STEP) / 2)
                centre = zoom * (y + 0.5) - 0.5, zoom * (x + 0.5) - 0.5
                blob = table[count]
                _describe(sampled, z, centre, zoom * radius, pattern, spare, blob)
                blob[0] = radius * pixel
                if blob[1] - blob[2] > _CLEAR * noise and (
                    blob[0] < _WIDEST_BLUR
                    or _has_edge(sampled[z], centre, zoom * radius, pattern, _SHARP * blob[3])
                ):
                    blob[4] = _thickness(sampled, z, centre, zoom * radius, pattern)
                    blob[5] = 1 - _CLEAR * noise / (blob[1] - blob[2])
                    blob[6] = _share_within(y, height, radius) * _share_within(x, width, radius)
                    count += 1
    return count


@helper
def _mark_peaks(fine: Any, coarse: Any, y: int, least: int, is_peak: Any) -> None:
    """Where the difference is no lower than at the four neighbours. Of equals, the first."""
    up, down, last = max(y - 1, 0), min(y + 1, len(fine) - 1), len(is_peak) - 1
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
            (own > least)
            & ((own > np.int32(wide(above[x]) - over[x])) | (up == y))
            & (own >= np.int32(wide(below[x]) - under[x]))
        )
    next_a, next_b, next_peak = a[1:], b[1:], is_peak[1:]
    for x in range(last):
        is_peak[x] &= wide(a[x]) - b[x] >= wide(next_a[x]) - next_b[x]
    for x in range(last):
        next_peak[x] &= wide(a[x]) - b[x] < wide(next_a[x]) - next_b[x]


@helper
def _response(blurs: Any, scale: int, z: int, y: int, x: int) -> int:
    place = at(z), at(y), at(x)
    return wide(blurs[scale][place]) - wide(blurs[scale + 1][place])  # type: ignore[no-any-return]


@helper
def _highest_around(blurs: Any, scale: int, z: int, y: int, x: int) -> int:
    highest, (_, height, width) = 0, blurs[0].shape
    for line in range(max(y - 1, 0), min(y + 2, height)):
        for column in range(max(x - 1, 0), min(x + 2, width)):
            highest = max(highest, _response(blurs, scale, z, line, column))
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
        for k in range(_SAMPLES):
            distance = radius * (_AROUND if side else _INSIDE * pattern[k, 2])
            level = _sample(levels[z], centre, pattern[k], distance)
            for place in range(k):  # an insertion with no branch to guess
                ordered[place], level = lower(ordered[place], level), higher(ordered[place], level)
            ordered[k] = level
    quarter = _SAMPLES // 4
    blob[1], blob[2] = spare[0, quarter], spare[1, 3 * quarter]
    blob[3] = spare[0, 2 * quarter] - spare[1, quarter]


@helper
def _thickness(levels: Any, z: int, centre: Any, radius: float, pattern: Any) -> int:
    """In how many planes it keeps a third of its contrast."""
    count, least, ends = 1, 0.0, 0
    for way in range(-1, 2, 2):
        layer = z
        while 0 <= layer < len(levels) > 1:
            contrast = 0.0
            for k in range(2 * _SAMPLES):
                own = pattern[k // 2]
                distance = radius * (_AROUND if k % 2 else _INSIDE * own[2])
                contrast += (1 - k % 2 * 2) * _sample(levels[layer], centre, own, distance)
            if layer == z:
                least = contrast / 3
            elif contrast < least:
                break
            count, layer = count + (layer != z), layer + way
        ends += not 0 <= layer < len(levels)
    return count << ends  # it may go on as far beyond the stack


@helper
def _has_edge(plane: Any, centre: Any, radius: float, pattern: Any, drop: float) -> bool:
    """Whether the level falls by so much within a quarter of the radius, in most directions."""
    count = 0
    for k in range(_SAMPLES):
        for eighths in range(3, 12):
            inner = _sample(plane, centre, pattern[k], radius * eighths / 8)
            if inner - _sample(plane, centre, pattern[k], radius * (eighths + 2) / 8) > drop:
                count += 1
                break
    return 2 * count > _SAMPLES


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
    return at(int(place)), at(min(int(place) + 1, last)), place - int(place)
