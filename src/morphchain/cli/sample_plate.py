"""Simulated images of nuclei, so that there is something to count with no download."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree
from skimage import draw

from morphchain.extras import require_extra

CHANNELS = "DAPI", "GFP", "NFkB", "actin", "H2AX"
MICROMETRES = 0.65  # a pixel

_SHAPE = (512, 512)
_WELLS = "A01", "A02", "A03", "B01", "B02", "B03"
_CLOSEST = 22  # pixels between two centres, at which nuclei touch
_FOCI = np.array([(0, 0), (7, 0), (-7, 0), (3, 6), (-4, 6), (4, -6), (-3, -6)])  # from a centre


class Well(NamedTuple):
    channels: NDArray[np.uint16]
    nuclei: int


def well(number: int) -> Well:
    """Oval nuclei under uneven light, with shot noise. In later wells more of them show GFP,
    more of the NFkB is in the nuclei, and they have more foci of H2AX.
    """
    random = np.random.default_rng(number)
    centres = np.empty((0, 2))
    for centre in random.uniform(_CLOSEST / 2, np.subtract(_SHAPE, _CLOSEST / 2), (130, 2)):
        if (np.linalg.norm(centres - centre, axis=1) > _CLOSEST).all():
            centres = np.vstack([centres, centre])
    stains = np.zeros((2, *_SHAPE))
    for row, column in centres:
        (short, long), turn = random.uniform((10, 12), (12, 14)), random.uniform(0, np.pi)
        inside = draw.ellipse(row, column, short, long, shape=_SHAPE, rotation=turn)
        stains[0][inside] = random.uniform(450, 750)
        stains[1][inside] = random.uniform(300, 600) if 7 * random.random() < number + 1 else 20
    grain = 1 + 1.2 * ndimage.gaussian_filter(random.normal(size=_SHAPE), 2)
    y, x = np.indices(_SHAPE)
    glow = 100 + 450 * np.exp(-((y - 170) ** 2 + (x - 340) ** 2) / 220**2)
    light = ndimage.gaussian_filter(stains * grain, (0, 1, 1)) + np.stack([glow, glow / 4])
    channels = [
        *random.poisson(light),
        *random.poisson(_assays(random, centres, stains[0] > 0, number) + glow / 4),
    ]
    return Well(np.array(channels, np.uint16), len(centres))


def _assays(
    random: np.random.Generator, centres: NDArray[Any], nuclei: NDArray[np.bool_], dose: int
) -> NDArray[Any]:
    """The light of NFkB, actin and H2AX."""
    pixels = np.moveaxis(np.indices(_SHAPE), 0, -1)
    distances, owners = KDTree(centres).query(pixels, 2)
    own, gains = distances[..., 0], random.uniform(0.7, 1.3, len(centres))[owners[..., 0]]
    cells = own < random.uniform(19, 25, len(centres))[owners[..., 0]]
    seams = np.minimum(1, 0.5 + (distances[..., 1] - own) / 12)
    foci = np.zeros(_SHAPE)
    for centre in centres:
        places = np.rint(centre + _FOCI[random.random(len(_FOCI)) < (dose + 0.5) / 7]).astype(int)
        foci[tuple(places.T)] = random.uniform(6000, 10000, len(places))
    stains = [
        np.where(nuclei, 200 + 100 * dose, 400 - 30 * dose) * cells * gains,
        (700 - 20 * own) * seams * cells * gains,
        80 * nuclei + foci,
    ]
    return np.asarray(ndimage.gaussian_filter(stains, (0, 1.3, 1.3)))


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
