"""A small picture of an image's objects, drawn over its pixels."""

import base64
import io
from typing import Any

import numpy as np
import PIL.Image

from morphchain.batch.processing import Process
from morphchain.objects.drawing import outlined
from morphchain.tiling.boxes import Box, Sliceable, read, tiles

_LONGEST_SIDE = 768
_READ_SIDE = 2048


def picture_of(process: Process, labels: Sliceable) -> str:
    """The middle plane of the first time point and channel, as a JPEG in base64."""
    image = process.image
    across = [axis for axis in "ZYX" if image.extent(axis) > 1][-2:]
    across = across if len(across) == 2 else ["Y", "X"]
    middles = (
        size // 2 * (axis == "Z") for axis, size in zip(image.axes, labels.shape, strict=True)
    )
    box = tuple(
        range(size) if axis in across else range(at, at + 1)
        for axis, size, at in zip(image.axes, labels.shape, middles, strict=True)
    )
    places = [image.axes.index(axis) for axis in across]
    gray, objects = (_shrunk(pixels, box, places) for pixels in (image.pixels, labels))
    buffer = io.BytesIO()
    PIL.Image.fromarray(outlined(gray, objects)).save(buffer, "JPEG", quality=85, subsampling=0)
    return base64.b64encode(buffer.getvalue()).decode()


def _shrunk(pixels: Sliceable, box: Box, places: list[int]) -> Any:
    """Every so many pixels of a plane, which may be too large to read at once."""
    step = -(-max(map(len, box)) // _LONGEST_SIDE)
    result = np.empty([-(-len(box[axis]) // step) for axis in places], pixels.dtype)
    for tile in tiles(box, [max(_READ_SIDE // step, 1) * step] * len(box)):
        plane = np.moveaxis(read(pixels, tile), places, (-2, -1))[(0,) * (len(box) - 2)]
        corner = (slice(tile[axis].start // step, -(-tile[axis].stop // step)) for axis in places)
        result[*corner] = plane[::step, ::step]
    return result
