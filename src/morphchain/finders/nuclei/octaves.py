"""Halves an image again and again, measures the noise at each scale, and finds the blobs above it.

Each resolution is an *octave*. Noise is measured by *twists*, which are the mixed differences of a
square's corners. `algorithms/nuclei/scale_space.py` computes both the twists and the blobs.
"""

from collections.abc import Sequence
from math import ceil, floor, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain import algorithms
from morphchain.tiling.boxes import Array

_SMALLEST_SIDE = 8  # of an octave, in its own pixels
_MOST_OCTAVES = 6  # They serve for radii of up to about 200 pixels.
_GRAIN = 4  # A scanner or an enlargement may smear the noise over so many pixels.

# So many twists, and so many levels, are sampled along each side of an image.
_SAMPLED_TWISTS = 100
_SAMPLED_LEVELS = 200


def blobs_and_sample(raw: Array, levels: Array, workers: int | None) -> tuple[Any, NDArray[Any]]:
    """Return the `Blobs` with a radius of about 3 pixels or more, and a sample of the levels.

    `raw` is the image before the median that gave `levels`.
    """
    on_device = algorithms.nuclei.scale_space_for(levels)
    halves = _halves(levels, workers)
    sample, *twists = on_device.samples(_requests(raw, levels, halves, items=1))
    table = on_device.blobs_in(_octaves(halves, _noises(*twists)), workers)
    return algorithms.nuclei.scale_space.Blobs(*table.T), sample


def blobs_and_sample_by_plane(raw: Array, levels: Array) -> list[tuple[Any, NDArray[Any]]]:
    """Return what `blobs_and_sample` would for each plane alone, of a stack on a GPU."""
    on_gpu = algorithms.nuclei.cuda_scale_space
    halves = _halves(levels, None)
    samples, *twists = on_gpu.samples(_requests(raw, levels, halves, items=len(levels)))
    noises = np.transpose([_noises(*of_plane) for of_plane in zip(*twists, strict=True)])
    tables = on_gpu.blobs_by_plane(_octaves(halves, list(noises)))
    blobs = [algorithms.nuclei.scale_space.Blobs(*table.T) for table in tables]
    return list(zip(blobs, samples, strict=True))


def _requests(raw: Array, levels: Array, halves: list[Array], items: int) -> list[Any]:
    """Ask for a sample of the levels, for the raw twists, and for those of the octaves.

    All samples are taken together, so that a GPU is waited for only once. The arrays hold so many
    `items`, each of which is sampled as if it were alone.
    """

    def sampling(image: Array, count: int, lag: int) -> Any:
        """Ask for about `count` by `count` samples: levels if `lag` is 0, and otherwise twists."""
        step = _step(image.size // items, count)
        return algorithms.nuclei.scale_space.Sampling(image, step, lag)

    requests = [sampling(levels, _SAMPLED_LEVELS, lag=0), sampling(raw, _SAMPLED_TWISTS, lag=1)]
    # An octave's blobs are sampled in the next finer one, so the coarsest needs no noise.
    for number, half in enumerate(halves[:-1] or halves):
        lag = max(_GRAIN // _pixel_size(number), 1)
        requests.append(sampling(half, _SAMPLED_TWISTS, lag))
    return requests


def sample_step(pixels: int) -> int:
    """Return how far apart the levels are sampled, in a block of so many pixels."""
    return _step(pixels, _SAMPLED_LEVELS)


def _step(pixels: int, count: int) -> int:
    return max(int(sqrt(pixels)) // count, 1)


def _pixel_size(octave_number: int) -> int:
    return 2 << octave_number


def _noises(raw_twists: NDArray[Any], *octave_twists: NDArray[Any]) -> list[float]:
    """Estimate the noise in each octave that has been sampled."""
    least_noise = _rounding_noise(raw_twists)
    return [
        max(_noise(twists, _pixel_size(number)), least_noise)
        for number, twists in enumerate(octave_twists)
    ]


def _octaves(halves: list[Array], noises: Sequence[Any]) -> list[Any]:
    """Pair each resolution with the one in which its blobs are sampled, and with that's noise."""
    octave = algorithms.nuclei.scale_space.Octave
    octaves = [octave(halves[0], halves[0], zoom=1, pixel=_pixel_size(0), noise=noises[0])]
    for finer, half in enumerate(halves[1:]):
        pixel_size = _pixel_size(finer + 1)
        octaves.append(octave(half, halves[finer], zoom=2, pixel=pixel_size, noise=noises[finer]))
    return octaves


def _halves(levels: Array, workers: int | None) -> list[Array]:
    """Return the image with its planes at half the resolution, at a quarter, and so on."""
    resampling = algorithms.smoothing.resampling
    halves = [resampling.binned(levels, resampling.HALVED, workers)]
    while min(halves[-1].shape[1:]) >= 2 * _SMALLEST_SIDE and len(halves) < _MOST_OCTAVES:
        halves.append(resampling.binned(halves[-1], resampling.HALVED, workers))
    return halves


def _noise(twists: NDArray[Any], pixel_size: int) -> float:
    """Estimate an octave's noise as a standard deviation, as if it were normal.

    `pixel_size` is the side of the octave's pixel, in pixels of the image.
    """
    if not twists.size:
        return 0.0
    twists = np.sort(twists, axis=None)  # NumPy sorts these sooner than it selects from them.
    # Each divisor is that quantile of the twists of normal noise with a deviation of 1.
    if pixel_size < _GRAIN:
        # In the finest octave much of the noise may be clipped at black, so high twists count.
        return _quantile(twists, 0.75) / 2.3
    # In the others most of what varies is nuclei, so low twists count.
    return _quantile(twists, 0.25) / 0.64


def _quantile(rising: NDArray[Any], share: float) -> float:
    """Give what `numpy.quantile` would for sorted values, in a small part of its time."""
    rank = share * (len(rising) - 1)
    below = float(rising[floor(rank)])
    above = float(rising[ceil(rank)])
    return below + (above - below) * (rank % 1)


def _rounding_noise(twists: NDArray[Any]) -> float:
    """Estimate the noise from a camera's rounding to whole numbers, which a median hides.

    A drawn image has none, and is recognised by being flat in most places.
    """
    steps = twists[twists > 2]  # Smaller ones come from our own rounding to levels.
    if len(steps) <= twists.size / 4:
        return 0.0
    return float(steps.min()) / sqrt(12)  # the deviation of a uniform error over one step
