"""Simulated nuclei that are as awkward as real ones, with their true labels."""

import numpy as np
from scipy import ndimage


def nuclei(seed=0, shape=(256, 256), radius=9, spacing=None, crowding=0.25):
    """Light from 0 to about 1. Ovals differ in size and fourfold in brightness, touch at dark
    seams, have blotchy chromatin and dark nucleoli, and glow.
    """
    random, steps = np.random.default_rng(seed), np.array(spacing or (1,) * len(shape))
    places = np.moveaxis(np.indices(shape), 0, -1) * steps
    volume = np.prod(shape * steps) / (np.pi if len(shape) == 2 else 4.2) / radius ** len(shape)
    centres = np.empty((0, len(shape)))
    for centre in random.uniform(0, shape * steps, (int(1.5 * crowding * volume), len(shape))):
        if (np.linalg.norm(centres - centre, axis=1) > 1.75 * radius).all():
            centres = np.vstack([centres, centre])
    nearest, labels = np.ones(shape), np.zeros(shape, np.int32)
    for number, centre in enumerate(centres, 1):
        turn, long = random.uniform(0, np.pi), random.uniform(1, 1.25)
        near = tuple(
            slice(max(int((at - 2 * radius) / step), 0), int((at + 2 * radius) / step) + 1)
            for at, step in zip(centre, steps, strict=True)
        )
        *depth, y, x = np.moveaxis(places[near] - centre, -1, 0)
        along, across = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
        distance = np.linalg.norm([*depth, along / long, across * long], axis=0)
        distance /= radius * random.uniform(0.85, 1.15)
        labels[near][distance < nearest[near]] = number
        nearest[near] = np.minimum(nearest[near], distance)

    def blurred(image, radii):
        return ndimage.gaussian_filter(image, radii * radius / steps)

    grain = blurred(random.normal(size=shape), 0.1)
    grain /= grain.std()
    light = np.append(0, 4 ** random.uniform(-1, 0, len(centres)))[labels]
    light *= (1 + 0.12 * grain) * np.where(grain < -2, 0.6, 1) * (1 - 0.35 * nearest**6)
    return blurred(light, 0.08) + 0.1 * blurred(light, 0.8), labels


def recorded(light, photons=400, seed=0):
    """By a 12-bit camera with an offset, shot noise and read noise."""
    random = np.random.default_rng(seed)
    counts = 4 * random.poisson(photons * (light + 0.05)) + random.normal(200, 8, light.shape)
    return counts.clip(0, 4095).astype(np.uint16)


def f1(truth, found):
    """Of the pairs that overlap by more than half of their union."""
    width = int(found.max()) + 1
    keys, shared = np.unique(truth.astype(np.int64) * width + found, return_counts=True)
    pairs = np.stack(np.divmod(keys, width))
    true_sizes, found_sizes = np.bincount(truth.ravel()), np.bincount(found.ravel())
    unions = true_sizes[pairs[0]] + found_sizes[pairs[1]] - shared
    matches = np.count_nonzero(pairs.all(axis=0) & (2 * shared > unions))
    return 2 * matches / (np.count_nonzero(true_sizes[1:]) + np.count_nonzero(found_sizes[1:]))
