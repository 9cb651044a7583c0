"""How right the counts are, on a folder of real images with their true outlines.

`NAME.tif` has its labels in `NAME_mask.png`, or in `masks/NAME.tif` beside a folder `images`.
Each subfolder is a kind. Objects are pooled within a kind, and the kinds then weigh the same.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage import feature, filters, measure, morphology, segmentation, transform

import morphchain
from benchmarks.measuring import Score
from benchmarks.whole_job import steps

_SUFFIXES = ".tif", ".tiff", ".png", ".npy"
_MASK = "_mask"
_GOAL, _LOSS = 0.86, 0.04
_SMALLEST_RADIUS = 4  # pixels: a kind whose nuclei would get smaller is not halved

Pair = tuple[Any, Any]  # an image and its true labels


def script(image: Any) -> Any:
    """The usual one in scikit-image: a Gaussian, Otsu's threshold and a watershed."""
    smooth = filters.gaussian(image, 2)
    mask = morphology.remove_small_objects(smooth > filters.threshold_otsu(smooth), max_size=30)
    mask = ndimage.binary_fill_holes(mask)
    distances = ndimage.distance_transform_edt(mask)
    peaks = feature.peak_local_max(distances, 7, exclude_border=False, labels=measure.label(mask))
    markers = np.zeros(image.shape, np.int32)
    markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    return segmentation.watershed(-distances, markers, mask=mask)


def matches(truth: Any, found: Any) -> Any:
    """Twice the pairs that overlap by over half of their union, and the objects of both."""
    true, own = (np.unique(np.append(0, one), return_inverse=True)[1][1:] for one in (truth, found))
    width = own.max() + 1
    pairs, shared = np.unique(true * width + own, return_counts=True)
    first, second = np.divmod(pairs, width)
    unions = np.bincount(true)[first] + np.bincount(own)[second] - shared
    matched = np.count_nonzero((first > 0) & (second > 0) & (2 * shared > unions))
    return np.array([2 * matched, true.max() + own.max()])


def _read(path: Path) -> Any:
    return np.load(path) if path.suffix == ".npy" else iio.imread(path)


def _kinds(folder: Path) -> dict[str, list[Pair]]:
    kinds = defaultdict(list)
    for path in sorted(folder.rglob("*")):
        if path.suffix.lower() not in _SUFFIXES or path.stem.endswith(_MASK):
            continue
        home, stems = path.parent, [path.with_name(path.stem + _MASK)]
        if home.name == "images":
            home = home.parent
            stems.append(home / "masks" / path.stem)
        masks = (Path(f"{stem}{suffix}") for stem in stems for suffix in _SUFFIXES)
        if mask := next(filter(Path.exists, masks), None):
            image, truth = _read(path), _read(mask)
            image = image[..., :3].max(axis=-1) if image.ndim > truth.ndim else image  # colours
            kinds[home.resolve().name].append((image, truth))
    if not kinds:
        raise SystemExit(f"{folder} holds no NAME.tif with a NAME{_MASK}.png")
    return kinds


def _noisy(image: Any, truth: Any) -> Pair:
    """The brightest nuclei give 60 photons a pixel, and the read noise is 3."""
    random, light = np.random.default_rng(0), image.clip(0) / np.percentile(image, 99.9)
    counts = 8 * random.poisson(60 * light) + random.normal(200, 24, image.shape)
    return counts.clip(0, 4095).astype(np.uint16), truth


def _shaded(image: Any, truth: Any) -> Pair:
    return (image * np.linspace(1, 1 / 3, image.shape[-1])).astype(np.float32), truth


def _hot(image: Any, truth: Any) -> Pair:
    is_hot = np.random.default_rng(0).random(image.shape) < 1e-4
    return np.where(is_hot, 4095, 1023 * (image / image.max())).astype(np.uint16), truth


def _scaled(factor: float, image: Any, truth: Any) -> Pair:
    shape = [*image.shape[:-2], *(round(factor * size) for size in image.shape[-2:])]
    pixels = transform.resize_local_mean if factor < 1 else partial(transform.resize, order=1)
    labels = transform.resize(truth, shape, order=0, anti_aliasing=False)
    return pixels(image, shape, preserve_range=True).astype(np.float32), labels


_CHANGES: dict[str, Callable[[Any, Any], Pair]] = {
    "behind a noisy 12-bit camera": _noisy,
    "shaded to a third": _shaded,
    "with one hot pixel in 10,000": _hot,
    "at half the size": partial(_scaled, 0.5),
    "at three times the size": partial(_scaled, 3),
}


def _radius(pairs: list[Pair]) -> float:
    """The median, by the widest plane of a volume."""
    planes = (truth.max(axis=0) if truth.ndim == 3 else truth for _, truth in pairs)
    areas = np.concatenate([np.unique(one[one > 0], return_counts=True)[1] for one in planes])
    return float(np.sqrt(np.median(areas) / np.pi))


def accuracy(threads: int, folder: Path | None = None) -> Iterator[Score]:
    if folder is None:
        print("It needs real images: pass --nuclei FOLDER")
        return
    recipe = morphchain.Pipeline(steps(25))
    methods = {
        "find_nuclei": partial(morphchain.find_nuclei, workers=threads),
        "manual recipe": lambda image: recipe(image, "ZYX"[-image.ndim :], workers=threads),
        "scikit-image": script,
    }

    def scores(pairs: list[Pair]) -> Any:
        sums = sum(
            np.array([matches(truth, method(image)) for method in methods.values()])
            for image, truth in pairs
        )
        return sums[:, 0] / np.maximum(sums[:, 1], 1)

    def row(case: str, own: Any, least: float = 0) -> Score:
        return Score(case, dict(zip(methods, own.tolist(), strict=True)), least)

    kinds = _kinds(folder)
    plain = {kind: scores(pairs) for kind, pairs in kinds.items()}
    for kind, pairs in kinds.items():
        count = sum(len(np.unique(truth[truth > 0])) for _, truth in pairs)
        yield row(f"{kind}: {count:,} nuclei in {len(pairs)} images", plain[kind])
    yield row("mean of the kinds", np.mean([*plain.values()], axis=0), _GOAL)
    for name, change in _CHANGES.items():
        suited = [
            k for k in kinds if "half" not in name or _radius(kinds[k]) > 2.5 * _SMALLEST_RADIUS
        ]
        if suited:
            changed = [scores([change(*pair) for pair in kinds[kind]]) for kind in suited]
            least = np.mean([plain[kind][0] for kind in suited]) - _LOSS
            case = name if len(suited) == len(kinds) else f"{name} ({', '.join(suited)})"
            yield row(case, np.mean(changed, axis=0), least)
