"""Removes the background of a real microscope image, beside scikit-image."""

from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from skimage import color, data, morphology, util

from morphchain.engines.dispatch import last_device
from morphchain.filters.gray import white_tophat

_RADIUS = 25


def stained_tissue() -> NDArray[np.uint16]:
    """The darkness of scikit-image's colon section, so that the stain is bright."""
    gray = color.rgb2gray(data.immunohistochemistry())
    return np.asarray(util.img_as_uint(1 - gray))


def run_demo(output: Path, device: str) -> bool:
    """Prints the comparison, writes the picture, and returns whether all pixels agree."""
    if not output.parent.is_dir():
        raise FileNotFoundError(f"cannot write {output}: its folder does not exist")
    image, footprint = stained_tissue(), morphology.disk(_RADIUS)
    print(f"white_tophat(image, disk({_RADIUS})) on a stained colon section, ", end="")
    print(f"{image.shape[0]}x{image.shape[1]} {image.dtype}", flush=True)

    def ours() -> NDArray[Any]:
        return np.asarray(white_tophat(image, footprint, device=device))

    result, first = _timed(ours)
    seconds = min(_timed(ours)[1] for _ in range(5))
    print(f"  morphchain    {seconds * 1e3:8.1f} ms on {last_device()}", end=" ")
    print(f"(the first call, which loads the engine: {first:.1f} s)", flush=True)
    expected, their_seconds = _timed(lambda: morphology.white_tophat(image, footprint))
    print(f"  scikit-image  {their_seconds * 1e3:8.1f} ms on cpu")

    different = np.count_nonzero(result != expected)
    verdict = f"{different:,} pixels DIFFER" if different else "every pixel is the same"
    print(f"{their_seconds / seconds:,.0f} times as fast, and {verdict}.")
    _side_by_side({"Before": image, "After: background removed": result}).save(output, "PNG")
    print(f"Wrote {output}")
    return not different


def _timed(function: Callable[[], NDArray[Any]]) -> tuple[NDArray[Any], float]:
    start = perf_counter()
    return function(), perf_counter() - start


def _side_by_side(panels: dict[str, NDArray[Any]]) -> Image.Image:
    gap, title = 12, 36
    height, width = next(iter(panels.values())).shape
    sheet = Image.new("L", (len(panels) * (width + gap) + gap, height + title + gap), 255)
    for index, (name, panel) in enumerate(panels.items()):
        left = gap + index * (width + gap)
        stretched = np.clip(panel / np.percentile(panel, 99.9), 0, 1)
        sheet.paste(Image.fromarray(util.img_as_ubyte(stretched)), (left, title))
        ImageDraw.Draw(sheet).text((left, 7), name, 0, ImageFont.load_default(20))
    return sheet
