"""Simulated images of nuclei, so that there is something to count with no download."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import draw

from morphchain.extras import require_extra

CHANNELS = "DAPI", "GFP"
MICROMETRES = 0.65  # a pixel

_SHAPE = (512, 512)
_WELLS = "A01", "A02", "A03", "B01", "B02", "B03"
_CLOSEST = 22  # pixels between two centres, at which nuclei touch


class Well(NamedTuple):
    channels: NDArray[np.uint16]
    nuclei: int


def well(number: int) -> Well:
    """Oval nuclei under uneven light, with shot noise. More of them show GFP in later wells."""
    random = np.random.default_rng(number)
    centres = np.empty((0, 2))
    for centre in random.uniform(_CLOSEST / 2, np.subtract(_SHAPE, _CLOSEST / 2), (130, 2)):
        if (np.linalg.norm(centres - centre, axis=1) > _CLOSEST).all():
            centres = np.vstack([centres, centre])
    stains = np.zeros((len(CHANNELS), *_SHAPE))
    for row, column in centres:
        (short, long), turn = random.uniform((10, 12), (12, 14)), random.uniform(0, np.pi)
        inside = draw.ellipse(row, column, short, long, shape=_SHAPE, rotation=turn)
        stains[0][inside] = random.uniform(450, 750)
        stains[1][inside] = random.uniform(300, 600) if 7 * random.random() < number + 1 else 20
    grain = 1 + 1.2 * ndimage.gaussian_filter(random.normal(size=_SHAPE), 2)
    y, x = np.indices(_SHAPE)
    glow = 100 + 450 * np.exp(-((y - 170) ** 2 + (x - 340) ** 2) / 220**2)
    light = ndimage.gaussian_filter(stains * grain, (0, 1, 1)) + np.stack([glow, glow / 4])
    return Well(random.poisson(light).astype(np.uint16), len(centres))


def write_plate(folder: Path) -> None:
    require_extra("batch", "tifffile")
    import tifffile

    paths = [folder / f"{name}.ome.tif" for name in _WELLS]
    for path in filter(Path.exists, paths):
        raise FileExistsError(f"{path} exists already. Name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    metadata: dict[str, Any] = {"axes": "CYX", "Channel": {"Name": list(CHANNELS)}}
    metadata |= {"PhysicalSizeY": MICROMETRES, "PhysicalSizeX": MICROMETRES}
    for number, path in enumerate(paths):
        tifffile.imwrite(path, well(number).channels, metadata=metadata)
    print(f"Wrote {len(paths)} simulated images of nuclei into {folder}")
    print(f"To count them: morphchain count {folder} -o results")
