"""Small pictures of an image's objects, drawn over its pixels."""

import base64
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import PIL.Image
import PIL.ImageDraw

from morphchain.batch.images.interpreting import chosen, with_colours_as_channels
from morphchain.batch.images.processing import Process
from morphchain.objects.drawing import COLOURS, outline, stretched
from morphchain.objects.properties import Columns
from morphchain.tiling.boxes import Box, Sliceable, read, spanned, tiles

_WHOLE_SIDE = 768
_DETAIL_SIDE = 480
_DETAIL_DIAMETER = 28  # of a typical object there, at which an outline can be judged
_READ_SIDE = 2048
_FRAME = (255, 255, 255)

Outlined = tuple[Sliceable, tuple[int, int, int]]  # labels, and their colour


def pictures_of(
    process: Process, labels: Sliceable, others: Mapping[str, Sliceable], first: Columns
) -> list[str]:
    """A detail and, if that is not all, the whole plane, as JPEGs in base64.

    Rings, cells and spots are drawn over their own channels, each of which has a detail.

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
    if any(one.role == "spots" for one in process.companions):  # they must not shrink away
        side = min(side, _DETAIL_SIDE)
    detail = tuple(_around(at, max(side, 64), span) for at, span in zip(centre, whole, strict=True))
    first_view, *views = _views(process, labels, others)
    pictures = [_drawn(*first_view, detail, places, _DETAIL_SIDE)]
    if detail != whole:
        pictures.append(overview := _drawn(*first_view, whole, places, _WHOLE_SIDE))
        (rows, columns), scale = (detail[a] for a in places), overview.width / len(whole[places[1]])
        corners = np.multiply([columns.start, rows.start, columns.stop, rows.stop], scale)
        PIL.ImageDraw.Draw(overview).rectangle(corners.tolist(), outline=_FRAME, width=2)
    pictures += (_drawn(*view, detail, places, _DETAIL_SIDE) for view in views)
    return list(map(_encoded, pictures))


def _views(
    process: Process, labels: Sliceable, others: Mapping[str, Sliceable]
) -> list[tuple[Sliceable, list[Outlined]]]:
    """The gray pixels of each picture, and what is drawn over them. The last has the objects."""
    by_channel: dict[str | None, list[Outlined]] = {}
    for one in sorted(process.companions, key=lambda one: one.role != "cell"):
        channel = None if one.role == "ring" else one.channel
        by_channel.setdefault(channel, []).append((others[one.name], COLOURS[one.role]))
    objects = labels, COLOURS["objects"]
    return [
        (_other_channel(process) if channel is None else process.shown(channel), [*own, objects])
        for channel, own in by_channel.items()
    ] + [(process.shown(), [objects])]


def _other_channel(process: Process) -> Sliceable:
    """For rings, which are found in none: the first that the objects were not found in."""
    image, taken = with_colours_as_channels(process.original), process.image.taken
    left = [number for number in range(image.extent("C")) if taken and number not in taken]
    return chosen(image, (left[0],)).pixels if left else process.shown()


def _amid(centres: Any, shape: tuple[int, ...], axes: tuple[int, ...]) -> list[int]:
    """The centre of the object that is nearest to the middle of all."""
    if not len(centres):
        return [size // 2 * (axis in axes) for axis, size in enumerate(shape)]
    distances = np.abs(centres - np.median(centres, axis=0)) / shape
    return [round(at) for at in centres[distances.sum(axis=1).argmin()]]


def _around(centre: int, side: int, span: range) -> range:
    start = max(min(centre - side // 2, span.stop - side), span.start)
    return range(start, min(start + side, span.stop))


def _drawn(
    gray: Sliceable, outlines: list[Outlined], box: Box, places: list[int], side: int
) -> Any:
    """At about this size. It is enlarged before the outlines are drawn, so that they stay thin."""
    longest = max(map(len, box))
    step = max(round(longest / side), 1)
    planes = [
        _shrunk(pixels, box, places, step) for pixels in (gray, *(one for one, _ in outlines))
    ]
    zoom = max(side / max(planes[0].shape), 1)
    rows, columns = (((np.arange(int(n * zoom)) + 0.5) / zoom).astype(int) for n in planes[0].shape)
    plane, *labels = (one[rows][:, columns] for one in planes)
    picture = stretched(plane)
    for own, (_, colour) in zip(labels, outlines, strict=True):
        outline(picture, own, colour)
    return PIL.Image.fromarray(picture)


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
