"""Zeiss's CZI: a heap of tiles, each with its own place along every axis."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from morphchain.files.images import MISSING_PLANES, MOSAIC, Contents, Image
from morphchain.files.units import Size, sizes
from morphchain.files.vendors.series import rounded, series_of
from morphchain.tiling.boxes import Slices

Place = tuple[tuple[str, int], ...]  # the scene S, and any phase, view, rotation or illumination

_DTYPES = {
    **dict.fromkeys(["Gray8", "Bgr24"], "u1"),
    **dict.fromkeys(["Gray16", "Bgr48"], "u2"),
    **dict.fromkeys(["Gray32Float", "Bgr96Float"], "f4"),
}
_DIMENSIONS = "Metadata/Information/Image/Dimensions"


class _Tile(NamedTuple):
    plane: tuple[int, ...]  # along T, C and Z
    corners: tuple[int, int, int, int]  # the top left Y and X, and those past the bottom right
    pixel_type: str


@dataclass(frozen=True)
class _Planes:
    """Opens the file for each read, so that it can be sent to a worker and holds no handle."""

    path: Path
    place: Place
    indices: tuple[tuple[int, ...], ...]  # those that the file has along T, C and Z
    origin: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, slices: Slices) -> Any:
        from pylibCZIrw.czi import open_czi

        *_, rows, columns, samples = slices
        pixels = np.empty([span.stop - span.start for span in slices], self.dtype)
        (top, left), (height, width) = self.origin, pixels.shape[3:5]
        region, place = (left + columns.start, top + rows.start, width, height), dict(self.place)
        wanted = product(*(own[span] for own, span in zip(self.indices, slices, strict=False)))
        try:
            with open_czi(str(self.path)) as file:
                for at, plane in zip(np.ndindex(pixels.shape[:3]), wanted, strict=True):
                    where = place | dict(zip("TCZ", plane, strict=True))
                    read = file.read(region, where, place.get("S"))[..., ::-1]  # blue comes first
                    pixels[at] = read[..., samples] if read.shape[-1] > 1 else read
        except RuntimeError as error:
            raise ValueError(f"its pixels cannot be decoded: {error}") from error
        return pixels


def read(path: Path) -> Contents:
    from pylibCZIrw.czi import open_czi

    try:
        with open_czi(str(path)) as file:
            tiles, xml = _tiles(file), ElementTree.fromstring(file.raw_metadata)
    except RuntimeError as error:
        raise ValueError(f"it is damaged or truncated: {error}") from error
    if not tiles:
        raise ValueError("it holds no image with pixels")
    scenes = sorted({dict(place).get("S", 0) for place in tiles})
    is_timed = any(len({tile.plane[0] for tile in own}) > 1 for own in tiles.values())
    facts = dict(zip(scenes, _names_and_intervals(path, len(scenes), is_timed), strict=True))
    letters = [a for a in "RIHVB" if len({dict(place).get(a) for place in tiles}) > 1]
    images: list[Image] = []
    for place in sorted(tiles, key=lambda place: (dict(place).get("S", 0), place)):
        name, seconds = facts[dict(place).get("S", 0)]
        name += "".join(f" {axis}{index}" for axis, index in place if axis in letters)
        images += _images(path, place, tiles[place], xml, name, seconds)
    return Contents(images)


def _tiles(file: Any) -> dict[Place, list[_Tile]]:
    """Those of a pyramid's smaller levels count only if there are no others."""
    tiles: dict[Place, list[_Tile]] = defaultdict(list)

    def add(_: int, tile: Any) -> bool:
        place, box = tile.coordinate.to_dict(), tile.logicalRect
        plane = tuple(place.pop(axis, 0) for axis in "TCZ")
        corners = box.y, box.x, box.y + box.h, box.x + box.w
        tiles[*sorted(place.items()),].append(_Tile(plane, corners, tile.pixelType.name))
        return True

    file.enumerate_subblocks_subset(add, only_layer0=True)
    if not tiles:
        file.enumerate_subblocks(add)
    return tiles


def _images(
    path: Path,
    place: Place,
    tiles: list[_Tile],
    xml: ElementTree.Element,
    name: str,
    seconds: float | None,
) -> Iterator[Image]:
    planes, types = {tile.plane for tile in tiles}, {tile.pixel_type for tile in tiles}
    if unknown := types - _DTYPES.keys():
        raise ValueError(f"its pixels are {min(unknown)}, which Zeiss's library cannot read")
    indices = tuple(tuple(sorted(set(along))) for along in zip(*planes, strict=True))
    corners = np.array([tile.corners for tile in tiles])
    origin, end = corners[:, :2].min(axis=0), corners[:, 2:].max(axis=0)
    samples = 3 if any("Bgr" in one for one in types) else 1
    shape = (*map(len, indices), *(end - origin).tolist(), samples)
    dtype = np.result_type(*(_DTYPES[one] for one in types))
    metres = {a: xml.findtext(f"Metadata/Scaling/Items/Distance[@Id='{a}']/Value") for a in "ZYX"}
    lengths = {a: Size.of(rounded(float(size or 0) * 1e6), "um") for a, size in metres.items()}
    asked = xml.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment")
    image = Image(
        _Planes(path, place, indices, (*origin.tolist(),), shape, dtype),
        "TCZYXS",
        sizes(T=Size.of(seconds or asked, "s"), **lengths),
        _channel_names(xml, indices[1]),
        name,
        described_by="the Zeiss header",
        notes=(
            *[MOSAIC] * (len(tiles) > len(planes)),
            *[MISSING_PLANES] * bool(len(planes) < np.prod(shape[:3])),
        ),
    )
    return series_of(image if samples > 1 else image.at("S", 0))


def _channel_names(xml: ElementTree.Element, channels: tuple[int, ...]) -> tuple[str, ...]:
    """Some programs name a channel only where they say how to display it."""
    taken = xml.findall(f"{_DIMENSIONS}/Channels/Channel")
    shown = xml.findall("Metadata/DisplaySetting/Channels/Channel")

    def name(at: int) -> str:
        names = [
            one.get(key) for key in ("Name", "Id") for one in (*taken[at:][:1], *shown[at:][:1])
        ]
        return next(filter(None, names), "")

    names = tuple(map(name, channels))
    return names if any(names) else ()


def _names_and_intervals(path: Path, scenes: int, is_timed: bool) -> list[tuple[str, float | None]]:
    """For each scene. Only bioio's plugin can read the tiles' time stamps."""
    from bioio_czi import Reader

    names = [f"Image:{scene}" for scene in range(scenes)]
    seconds: list[float | None] = [None] * scenes
    with suppress(Exception):  # it raises all sorts for headers that lack something
        reader = Reader(path)
        names = list(map(str, reader.scenes)) if len(reader.scenes) == scenes else names
        for scene in range(scenes * is_timed):
            reader.set_scene(scene)
            seconds[scene] = reader.time_interval.total_seconds()
    return list(zip(names, seconds, strict=True))
