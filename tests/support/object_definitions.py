"""The operations on objects as their definitions say them, pixel by pixel."""

import heapq
from itertools import count, product

import numpy as np


def offsets(ndim, connectivity):
    """Nearest first."""
    steps = (s for s in product((-1, 0, 1), repeat=ndim) if 0 < np.abs(s).sum() <= connectivity)
    return sorted(steps, key=np.count_nonzero)


def neighbours(pixel, shape, connectivity):
    for offset in offsets(len(shape), connectivity):
        other = tuple(a + b for a, b in zip(pixel, offset, strict=True))
        if all(0 <= at < size for at, size in zip(other, shape, strict=True)):
            yield other


def plateaus(image, connectivity):
    """Every connected set of equal pixels, as an index, in the order of their first pixels."""
    seen = set()
    for first in np.ndindex(image.shape):
        if first not in seen:
            seen.add(first)
            found = [first]
            for pixel in found:
                around = neighbours(pixel, image.shape, connectivity)
                fresh = [one for one in around if one not in seen and image[one] == image[first]]
                seen.update(fresh)
                found += fresh
            yield tuple(np.transpose(found))


def label(image, connectivity, background=0):
    labels, numbers = np.zeros(image.shape, int), count(1)
    for plateau in plateaus(image, connectivity):
        if image[plateau][0] != background:
            labels[plateau] = next(numbers)
    return labels


def without_small(mask, connectivity, most):
    labels = label(mask, connectivity)
    return mask & (np.bincount(labels.ravel())[labels] > most)


def without_border(image, connectivity):
    result = image.copy()
    for plateau in plateaus(image, connectivity):
        if any(0 in at or size - 1 in at for at, size in zip(plateau, image.shape, strict=True)):
            result[plateau] = 0
    return result


def boundaries(image, connectivity):
    found = np.zeros(image.shape, bool)
    for pixel in np.ndindex(image.shape):
        around = neighbours(pixel, image.shape, connectivity)
        found[pixel] = any(image[other] != image[pixel] for other in around)
    return found


def nearest_zeros(mask, steps):
    """Distances and indices. `argmin` takes the first in reading order."""
    pixels, zeros = np.argwhere(np.ones(mask.shape)), np.argwhere(~mask)
    squares = (((pixels[:, None] - zeros) * steps) ** 2).sum(axis=2)
    indices = zeros[squares.argmin(axis=1)].T.reshape(-1, *mask.shape)
    return np.sqrt(squares.min(axis=1)).reshape(mask.shape), indices


def reconstruction(seed, mask, connectivity, grow=max, limit=min):
    result, previous = seed.copy(), None
    around = {p: [p, *neighbours(p, seed.shape, connectivity)] for p in np.ndindex(seed.shape)}
    while not np.array_equal(result, previous):
        previous = result.copy()
        for pixel, others in around.items():
            result[pixel] = limit(grow(result[other] for other in others), mask[pixel])
    return result


def local_maxima(image, connectivity, is_beyond=np.greater):
    found = np.zeros(image.shape, bool)
    for plateau in plateaus(image, connectivity):
        pixels = zip(*plateau, strict=True)
        around = [image[o] for p in pixels for o in neighbours(p, image.shape, connectivity)]
        found[plateau] = not any(is_beyond(value, image[plateau][0]) for value in around)
    return found & ~found.all()


def h_maxima(image, h):
    """For whole numbers: no path that falls by less than `h` leads higher."""
    found = np.zeros(image.shape, np.uint8)
    for level in np.unique(image):
        hills = label(image > level - h, image.ndim)
        for hill in np.unique(hills[image == level]):
            if image[hills == hill].max() == level and h <= np.ptp(image):
                found[(hills == hill) & (image == level)] = 1
    return found


def watershed(image, markers, mask, connectivity):
    labels, ages = markers * mask, count()
    queue = [(image[pixel], next(ages), pixel) for pixel in map(tuple, np.argwhere(labels))]
    heapq.heapify(queue)
    while queue:
        level, _, pixel = heapq.heappop(queue)
        for other in neighbours(pixel, image.shape, connectivity):
            if mask[other] and not labels[other]:
                labels[other] = labels[pixel]
                heapq.heappush(queue, (max(image[other], level), next(ages), other))
    return labels
