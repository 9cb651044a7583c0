"""Images and footprints for tests, and Hypothesis strategies that draw them."""

import numpy as np
from hypothesis import strategies as st
from skimage import draw, morphology

import morphchain as mc

GRAY = ["erosion", "dilation", "opening", "closing", "white_tophat", "black_tophat", "gradient"]
BINARY = ["binary_erosion", "binary_dilation", "binary_opening", "binary_closing"]
ISOTROPIC = [name.replace("binary", "isotropic") for name in BINARY]
MODES = ["reflect", "constant", "nearest", "mirror", "wrap", "max", "min", "ignore"]
BINARY_MODES = ["ignore", "max", "min"]
DTYPES = ["?", "u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8"]


def assert_same(actual, expected):
    assert actual.shape == expected.shape
    assert actual.dtype.newbyteorder("=") == expected.dtype.newbyteorder("=")
    np.testing.assert_array_equal(actual, expected)


def noise(shape, dtype="u2", seed=0, special=False):
    """Pixels over the dtype's whole range; floats with NaN, infinities and denormals on request."""
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "b":
        return rng.random(shape) < rng.choice([0.03, 0.5, 0.97])
    if dtype.kind != "f":
        return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)
    image = rng.normal(0, 100, shape).astype(dtype)
    if special:
        tiny = np.finfo(dtype).smallest_subnormal
        if rng.random() < 0.3:
            image = (np.round(image) * tiny).astype(dtype)
        rare = rng.random(shape) < 0.02
        image[rare] = rng.choice([np.nan, -np.nan, np.inf, -np.inf, tiny, -tiny], rare.sum())
    return image


def spiral(side):
    """One line of pixels, which winds from a corner to the middle."""
    mask = np.zeros((side, side), bool)
    for ring in range(0, side // 2, 2):
        far = side - 1 - ring
        mask[ring, max(ring - 2, 0) : far + 1] = mask[far, ring : far + 1] = True
        mask[ring : far + 1, far] = mask[ring + 2 : far + 1, ring] = True
    return mask


def blobs(shape, seed=0):
    """A mask whose regions survive large footprints."""
    coarse = np.random.default_rng(seed).random([size // 9 + 1 for size in shape]) < 0.75
    return np.kron(coarse, np.ones([9] * len(shape), bool))[tuple(map(slice, shape))]


def nuclei(seed=0, shape=(96, 128)):
    """Bright disks on a noisy slope. Some touch, and some have a dark spot."""
    rng, (y, x) = np.random.default_rng(seed), np.indices(shape)
    light = 200.0 + 3 * x
    for row, column in rng.integers(shape, size=(np.prod(shape) // 700, 2)):
        away = np.hypot(y - row, x - column)
        light[(away < rng.uniform(3, 9)) & (away > rng.uniform(-3, 2.5))] += 900
    return rng.poisson(np.minimum(light, 1100 + 3 * x)).astype(np.uint16)


CHAIN = ["median:radius=2", "white_tophat:radius=25", "threshold", "binary_fill_holes"]
CHAIN += ["remove_small_objects:max_size=30", "split_objects"]


def by_hand(image):
    """The same as plain calls."""
    flat = mc.white_tophat(mc.median(image, morphology.disk(2)), morphology.disk(25))
    mask = mc.binary_fill_holes(mc.threshold(flat))
    return mc.split_objects(mc.remove_small_objects(mask, max_size=30))


def ring(radius, thickness=1):
    return morphology.disk(radius) > np.pad(morphology.disk(radius - thickness), thickness)


def line(rows, columns):
    mask = np.zeros((rows, columns), bool)
    mask[draw.line(0, 0, rows - 1, columns - 1)] = True
    return mask


seeds = st.integers(0, 2**32 - 1)
dimensions = st.sampled_from([2, 2, 2, 1, 3, 3, 4, 5])


def shapes(ndim):
    longest = {1: 700, 2: 70, 3: 14}.get(ndim, 4)
    return st.tuples(*[st.integers(1, 4) | st.integers(longest // 2, longest)] * ndim)


@st.composite
def footprints(draw, ndim, longest=None):
    """Asymmetric, even, hollow, symmetric or solid; often without their origin."""
    longest = longest or {1: 40, 2: 9, 3: 5}.get(ndim, 3)
    shape = draw(st.tuples(*[st.integers(1, longest)] * ndim))
    rng = np.random.default_rng(draw(seeds))
    kind = draw(st.sampled_from(["scattered", "round", "symmetric", "hollow", "full", "lone"]))
    distance = sum(axis**2 for axis in np.ix_(*(np.linspace(-1, 1, n) * (n > 1) for n in shape)))
    mask = {
        "round": distance <= 1.1,
        "hollow": (distance <= 1.3) & (distance > 0.5),
        "full": np.ones(shape, bool),
        "lone": np.zeros(shape, bool),
    }.get(kind, rng.random(shape) < rng.random())
    if kind == "symmetric":
        for axis in range(draw(st.integers(0, 1)), ndim):
            mask = mask | np.flip(mask, axis)
    if not mask.any():
        mask[tuple(rng.integers(shape))] = True
    return mask


@st.composite
def heights(draw, ndim):
    """Rough, domed, ridged or level; small or beyond a byte's range; whole or not."""
    domain = draw(footprints(ndim, longest={1: 12, 2: 6}.get(ndim, 2)))
    rng = np.random.default_rng(draw(seeds))
    distances = np.ix_(*(abs(np.arange(n) - (n - 1) // 2) for n in domain.shape))
    rough, level = rng.integers(-4, 5, domain.shape), np.zeros(domain.shape)
    shapes = [rough, -sum(d**2 for d in distances), -sum(distances), level]
    scale, lift = draw(st.sampled_from([1, 1, 0.37, 90])), draw(st.sampled_from([0, 7, -30]))
    return np.where(domain, shapes[draw(st.integers(0, 3))] * scale + lift, -np.inf)


def sequences(ndim):
    step = st.tuples(
        footprints(ndim, longest=4 if ndim < 3 else 3), st.integers(1, 3 if ndim < 3 else 1)
    )
    return st.lists(step, min_size=1, max_size=3 if ndim < 4 else 2)


@st.composite
def images_and_footprints(draw, dtypes=tuple(DTYPES), special=True, kind=footprints):
    ndim = draw(dimensions)
    image = noise(draw(shapes(ndim)), draw(st.sampled_from(dtypes)), draw(seeds), special)
    return image, draw(kind(ndim))


@st.composite
def terraces(draw, dtypes=tuple(DTYPES), levels=5, least=1):
    """An image of a few values from its dtype's whole range, and a connectivity for it."""
    ndim = draw(st.integers(1, 3))
    sides = [st.integers(least, 9 - 2 * ndim + 2)] * (ndim - 1)
    shape = draw(st.tuples(*sides, st.sampled_from([least, 3, 7, 64, 70][: 8 - 2 * ndim + 1])))
    dtype, seed = draw(st.sampled_from(dtypes)), draw(st.integers(0, 999))
    random = np.random.default_rng(seed)
    values = np.append(noise((levels - 1,), dtype, seed), np.zeros(1, dtype))
    if dtype == "?":
        values = np.arange(levels) < random.integers(levels + 1)
    return random.choice(values, shape), draw(st.integers(1, ndim))
