"""Sample data that needs no download."""

from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data

import morphchain
from morphchain.cli import demo, sample_plate

from .computing.sources import CHANNEL

Layers = list[tuple[Any, dict[str, Any], str]]


def nuclei() -> Layers:
    state = {"scale": (sample_plate.MICROMETRES,) * 2, "units": ("um",) * 2, "blending": "additive"}
    channels = zip(
        sample_plate.well(0).channels, sample_plate.CHANNELS, ("gray", "green"), strict=False
    )
    return [
        (pixels, state | {"name": name, "colormap": colour, "metadata": {CHANNEL: name}}, "image")
        for pixels, name, colour in channels
    ]


def stained_tissue() -> Layers:
    return [(demo.stained_tissue(), {"name": "Stained tissue"}, "image")]


def coins() -> Layers:
    steps = ["white_tophat:radius=35", "threshold", "closing:radius=3", "opening:radius=3"]
    mask = morphchain.Pipeline(steps)(image := data.coins())
    return [
        (image, {"name": "Coins"}, "image"),
        (mask, {"name": "Coins mask", "visible": False}, "labels"),
        (ndimage.label(mask)[0], {"name": "Coins labels"}, "labels"),
    ]


def beads() -> Layers:
    """Balls of two sizes on a sloping background, in voxels that are deeper than wide."""
    random, shape, spacing = np.random.default_rng(0), (32, 256, 256), (0.5, 0.2, 0.2)
    volume = np.broadcast_to(np.linspace(100, 700, shape[-1]), shape).copy()
    for radius, count in ((0.8, 150), (2.4, 15)):
        centres = random.random(shape) < count / volume.size
        volume += 600 * morphchain.isotropic_dilation(centres, radius, spacing=spacing)
    pixels = random.poisson(ndimage.gaussian_filter(volume, (0.5, 1, 1))).astype(np.uint16)
    calibration = {"scale": spacing, "units": ("um",) * 3, "axis_labels": ("z", "y", "x")}
    return [(pixels, {"name": "Beads", **calibration}, "image")]
