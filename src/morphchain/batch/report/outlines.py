"""Small pictures of an image's objects, drawn over its pixels."""

import base64
import io
from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
import PIL.Image
import PIL.ImageDraw

from morphchain.batch.images.interpreting import chosen, with_colours_as_channels
from morphchain.batch.images.processing import Process
from morphchain.objects.drawing import COLOURS, grays, outlines_of
from morphchain.objects.properties import Columns
from morphchain.tiling.boxes import Box, Sliceable, read, spanned, tiles

_WHOLE_SIDE = 768
_DETAIL_SIDE = 480
# In a detail, a typical object is this many pixels across, at which its outline can be judged.
_DETAIL_DIAMETER = 28
_READ_SIDE = 2048
_FRAME = (255, 255, 255)

Outlined = tuple[Sliceable, tuple[int, int, int]]  # labels, and their colour


def pictures_of(
    process: Process, labels: Sliceable, others: Mapping[str, Sliceable], first: Columns
) -> list[str]:
    """Draw a detail and, unless that shows everything, the whole plane, as JPEGs in base64.

    Rings, cells and spots are also drawn over their own channels, each in a further detail.
    The pictures show the first time point and channel, whose rows are `first`. Of a volume they
    show the plane amid its objects.
    """
    places = _axes_to_show(process)
    centre = _amid(_centres(process, first, len(labels.shape)), labels.shape, process.geometry.axes)
    plane = tuple(
        range(size) if axis in places else range(at, at + 1)
        for axis, (size, at) in enumerate(zip(labels.shape, centre, strict=True))
    )
    side = _side_of_detail(process, first)
    detail = tuple(_around(at, side, span) for at, span in zip(centre, plane, strict=True))
    (gray, outlines), *further_views = _views(process, labels, others)
    pictures = [_encoded(_drawn(gray, outlines, detail, places, _DETAIL_SIDE))]
    if detail != plane:
        overview = _drawn(gray, outlines, plane, places, _WHOLE_SIDE)
        rows, columns = (detail[axis] for axis in places)
        scale = overview.width / len(plane[places[1]])
        corners = np.multiply([columns.start, rows.start, columns.stop, rows.stop], scale)
        PIL.ImageDraw.Draw(overview).rectangle(corners.tolist(), outline=_FRAME, width=2)
        # Outlines are judged in the detail, so here half the resolution serves for their colours.
        pictures.append(_encoded(overview, subsampling="4:2:0"))
    for gray, outlines in further_views:
        pictures.append(_encoded(_drawn(gray, outlines, detail, places, _DETAIL_SIDE)))
    return pictures


def _axes_to_show(process: Process) -> list[int]:
    """Give the indices of the last two of Z, Y and X that are longer than a pixel, or of YX."""
    image = process.image
    long_axes = [axis for axis in "ZYX" if image.extent(axis) > 1][-2:]
    return [image.axes.index(axis) for axis in (long_axes if len(long_axes) == 2 else "YX")]


def _centres(process: Process, table: Columns, ndim: int) -> Any:
    """Give each object's centre as indices along all of the image's axes."""
    axes = process.geometry.axes
    sizes = process.micrometres or (1,) * len(axes)
    centres = np.zeros((len(table["centroid-0"]), ndim))
    for number, (axis, size) in enumerate(zip(axes, sizes, strict=True)):
        centres[:, axis] = table[f"centroid-{number}"] / size
    return centres


def _side_of_detail(process: Process, table: Columns) -> int:
    """Choose how many of the image's pixels a detail shows along each side."""
    pixel_size = process.micrometres[-1] if process.micrometres else 1
    diameters = table["equivalent_diameter_area"] / pixel_size
    # Objects are weighted by their size, or specks would set the scale.
    typical = np.average(diameters, weights=diameters) if len(diameters) else np.inf
    side = int(min(_DETAIL_SIDE * typical / _DETAIL_DIAMETER, 1 << 30))
    if any(companion.role == "spots" for companion in process.companions):
        # Spots would vanish from a picture that is shrunk.
        side = min(side, _DETAIL_SIDE)
    return max(side, 64)


def _views(
    process: Process, labels: Sliceable, others: Mapping[str, Sliceable]
) -> list[tuple[Sliceable, list[Outlined]]]:
    """Give the gray pixels of each picture, and what is drawn over them.

    The objects' own channel comes first, since their outlines can be judged only there.
    """
    by_channel: dict[str | None, list[Outlined]] = {}
    for companion in sorted(process.companions, key=lambda companion: companion.role != "cell"):
        channel = None if companion.role == "ring" else companion.channel
        by_channel.setdefault(channel, []).append((others[companion.name], COLOURS[companion.role]))
    objects = labels, COLOURS["objects"]
    around = [outlined for outlines in by_channel.values() for outlined in outlines]
    rings_and_cells = [outlined for outlined in around if outlined[1] != COLOURS["spots"]]
    views = [(process.shown(), [*rings_and_cells, objects])]
    for channel, outlines in by_channel.items():
        gray = _other_channel(process) if channel is None else process.shown(channel)
        views.append((gray, [*outlines, objects]))
    return views


def _other_channel(process: Process) -> Sliceable:
    """Give the first channel that the objects were not found in.

    Rings are drawn over that, since they have no channel of their own.
    """
    image = with_colours_as_channels(process.original)
    taken = process.image.taken
    left = [number for number in range(image.extent("C")) if taken and number not in taken]
    return chosen(image, (left[0],)).pixels if left else process.shown()


def _amid(centres: Any, shape: tuple[int, ...], axes: tuple[int, ...]) -> list[int]:
    """Give the centre of the object that is nearest to the middle of all, or the image's."""
    if not len(centres):
        return [size // 2 if axis in axes else 0 for axis, size in enumerate(shape)]
    distances = np.abs(centres - np.median(centres, axis=0)) / shape
    return [round(at) for at in centres[distances.sum(axis=1).argmin()]]


def _around(centre: int, side: int, span: range) -> range:
    """Give `side` indices around a centre, shifted or cut so that they lie within the span."""
    start = max(min(centre - side // 2, span.stop - side), span.start)
    return range(start, min(start + side, span.stop))


def _drawn(
    gray: Sliceable, outlines: list[Outlined], box: Box, places: list[int], side: int
) -> Any:
    """Draw the outlines over a box of the gray pixels, which is shrunk to about `side` pixels.

    One smaller than a detail is enlarged before the outlines are drawn, so that they stay thin.
    """
    longest = max(map(len, box))
    step = max(round(longest / side), 1)
    plane = _shrunk(gray, box, places, step)
    zoom = max(_DETAIL_SIDE / max(plane.shape), 1)
    bands = [_enlarged(grays(plane), zoom)] * 3
    for labels, colour in outlines:
        marked = outlines_of(_enlarged(_shrunk(labels, box, places, step), zoom))
        bands = [_painted(band, marked, level) for band, level in zip(bands, colour, strict=True)]
    return PIL.Image.merge("RGB", list(map(PIL.Image.fromarray, bands)))


def _painted(band: Any, marked: Any, level: int) -> Any:
    """Give the marked pixels this level. Arithmetic is several times as quick as choosing."""
    # The bytes wrap round, so this gives the level even where it is the lower.
    return band + (level - band) * marked.view(np.uint8)


def _enlarged(plane: Any, zoom: float) -> Any:
    """Enlarge a plane by repeating its nearest pixels."""
    if zoom == 1:
        return plane
    rows, columns = (_nearest_indices(size, zoom) for size in plane.shape)
    return plane.take(columns, axis=1).take(rows, axis=0)


def _nearest_indices(size: int, zoom: float) -> Any:
    """Give, for each pixel of an enlarged axis, the index of the pixel that it shows."""
    return ((np.arange(int(size * zoom)) + 0.5) / zoom).astype(int)


def _shrunk(pixels: Sliceable, box: Box, places: list[int], step: int) -> Any:
    """Read every `step`-th pixel of a plane, in tiles, since it may be too large for memory."""
    result = np.empty([ceil(len(box[axis]) / step) for axis in places], pixels.dtype)
    for tile in tiles(box, [max(_READ_SIDE // step, 1) * step] * len(box)):
        plane = spanned(read(pixels, tile), places)[::step, ::step]
        top, left = ((tile[axis].start - box[axis].start) // step for axis in places)
        result[top : top + plane.shape[0], left : left + plane.shape[1]] = plane
    return result


def _encoded(picture: Any, subsampling: str = "4:4:4") -> str:
    buffer = io.BytesIO()
    picture.save(buffer, "JPEG", quality=80, subsampling=subsampling)
    return base64.b64encode(buffer.getbuffer()).decode()
