"""Small pictures of an image's objects, drawn over its pixels."""

import base64
import io
from typing import Any

import numpy as np
import PIL.Image
import PIL.ImageDraw

from morphchain.batch.images.processing import Process
from morphchain.objects.drawing import outlined
from morphchain.objects.properties import Columns
from morphchain.tiling.boxes import Box, Sliceable, read, spanned, tiles

_WHOLE_SIDE = 768
_DETAIL_SIDE = 480
_DETAIL_DIAMETER = 28  # of a typical object there, at which an outline can be judged
_READ_SIDE = 2048
_FRAME = (80, 200, 255)


def pictures_of(process: Process, labels: Sliceable, first: Columns) -> list[str]:
    """A detail and, if that is not all, the whole plane, as JPEGs in base64.

    They show the first time point and channel, and of a volume the plane amid its objects.
    """
    image, axes = process.image, process.geometry.axes
    across = [axis for axis in "ZYX" if image.extent(axis) > 1][-2:]
    places = [image.axes.index(axis) for axis in (across if len(across) == 2 else "YX")]
    sizes = process.micrometres or (1,) * len(axes)
    centres = np.zeros((len(first["centroid-0"]), len(labels.shape)))
    for number, (axis, size) in enumerate(zip(axes, sizes, strict=True)):
        centres[:, axis] = first[f"centroid-{number}"] / size
    centre = _amid(centres, labels.shape, axes)
    whole = tuple(
        range(size) if axis in places else range(at, at + 1)
        for axis, (size, at) in enumerate(zip(labels.shape, centre, strict=True))
    )
    diameters = first["equivalent_diameter_area"] / sizes[-1]
    # By their size, or specks would set the scale.
    typical = np.average(diameters, weights=diameters) if len(diameters) else np.inf
    side = int(min(_DETAIL_SIDE * typical / _DETAIL_DIAMETER, 1 << 30))
    detail = tuple(_around(at, max(side, 64), span) for at, span in zip(centre, whole, strict=True))
    pictures = [_drawn(image.pixels, labels, detail, places, _DETAIL_SIDE)]
    if detail != whole:
        pictures.append(overview := _drawn(image.pixels, labels, whole, places, _WHOLE_SIDE))
        (rows, columns), scale = (detail[a] for a in places), overview.width / len(whole[places[1]])
        corners = np.multiply([columns.start, rows.start, columns.stop, rows.stop], scale)
        PIL.ImageDraw.Draw(overview).rectangle(corners.tolist(), outline=_FRAME, width=2)
    return list(map(_encoded, pictures))


def _amid(centres: Any, shape: tuple[int, ...], axes: tuple[int, ...]) -> list[int]:
    """The centre of the object that is nearest to the middle of all."""
    if not len(centres):
        return [size // 2 * (axis in axes) for axis, size in enumerate(shape)]
    distances = np.abs(centres - np.median(centres, axis=0)) / shape
    return [round(at) for at in centres[distances.sum(axis=1).argmin()]]


def _around(centre: int, side: int, span: range) -> range:
    start = max(min(centre - side // 2, span.stop - side), span.start)
    return range(start, min(start + side, span.stop))


def _drawn(gray: Sliceable, labels: Sliceable, box: Box, places: list[int], side: int) -> Any:
    """At about this size. It is enlarged before the outlines are drawn, so that they stay thin."""
    longest = max(map(len, box))
    step = max(round(longest / side), 1)
    planes = [_shrunk(pixels, box, places, step) for pixels in (gray, labels)]
    zoom = max(side / max(planes[0].shape), 1)
    rows, columns = (((np.arange(int(n * zoom)) + 0.5) / zoom).astype(int) for n in planes[0].shape)
    return PIL.Image.fromarray(outlined(*(plane[rows][:, columns] for plane in planes)))


def _shrunk(pixels: Sliceable, box: Box, places: list[int], step: int) -> Any:
    """Every so many pixels of a plane, which may be too large to read at once."""
    result = np.empty([-(-len(box[axis]) // step) for axis in places], pixels.dtype)
    for tile in tiles(box, [max(_READ_SIDE // step, 1) * step] * len(box)):
        plane = spanned(read(pixels, tile), places)[::step, ::step]
        top, left = ((tile[axis].start - box[axis].start) // step for axis in places)
        result[top : top + plane.shape[0], left : left + plane.shape[1]] = plane
    return result


def _encoded(picture: Any) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, "JPEG", quality=80, subsampling=0)
    return base64.b64encode(buffer.getvalue()).decode()
