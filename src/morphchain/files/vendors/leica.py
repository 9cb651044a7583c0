"""Leica's LIF. Its XML gives the bytes from one pixel to the next along each axis of an image."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from morphchain.files.images import NOT_KEPT, Contents, Image
from morphchain.files.pixels.rearranged import Arranged
from morphchain.files.units import Size, sizes
from morphchain.files.vendors.series import rounded, series_of
from morphchain.tiling.boxes import Slices

# By DimID. E and W are the wavelengths of emission and excitation, A is an angle and M a tile.
_LETTERS = dict(enumerate("XYZTEANQWML", 1))
_SPARE_LETTERS = "BDFGHIJK"
_UNITS = {"m": (1e6, "um"), "mm": (1e3, "um"), "s": (1, "s"), "Ks": (1e3, "s")}
_RGB = ["1", "2", "3"]  # as ChannelTag
_TILES = "Each tile of a Leica mosaic is a series. An object where tiles overlap is in both"
_STOPPED = "Of an acquisition that was stopped, the last incomplete stack is left out"
_NO_PIXELS = NOT_KEPT.format("Photon lists of lifetime images, and images without pixels,")


class _Axis(NamedTuple):
    extent: int = 1
    stride: int = 0  # in bytes
    step: Size | None = None


@dataclass(frozen=True)
class _Channels:
    """The first axis is theirs. Each starts at an offset in the file, and has its own dtype."""

    path: Path
    starts: tuple[tuple[int, np.dtype[Any]], ...]
    axes: tuple[_Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.starts), *(axis.extent for axis in self.axes))

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*(dtype for _, dtype in self.starts))

    @property
    def end(self) -> int:
        last = sum((axis.extent - 1) * axis.stride for axis in self.axes)
        return last + max(start + dtype.itemsize for start, dtype in self.starts)

    def check(self) -> None:
        if (size := self.path.stat().st_size) < self.end:
            raise ValueError(f"it is truncated: its header claims {self.end:,} bytes, of {size:,}")

    def __getitem__(self, slices: Slices) -> Any:
        self.check()
        file, strides = np.memmap(self.path, mode="r"), [axis.stride for axis in self.axes]
        channels = [
            np.ndarray(self.shape[1:], dtype, file, start, strides)[slices[1:]]
            for start, dtype in self.starts[slices[0]]
        ]
        return np.stack(channels, dtype=self.dtype)


def read(path: Path) -> Contents:
    import liffile

    try:
        with liffile.LifFile(path) as file:
            stored = [
                (one.path, one.xml_element.find("Data/Image"), one.memory_block)
                for one in file.images
                if not one.is_flim and one.memory_block.size
            ]
            notes = [_NO_PIXELS] * (len(stored) < len(file.images))
    except (liffile.LifFileError, KeyError) as error:
        raise ValueError(f"it is damaged or truncated: {error}") from error
    if not stored:
        raise ValueError("it holds no image with pixels")
    return Contents([image for one in stored for image in _images(path, *one, notes)])


def _images(path: Path, name: str, xml: Element, block: Any, notes: list[str]) -> Iterator[Image]:
    channels = xml.findall("ImageDescription/Channels/ChannelDescription")
    channels.sort(key=lambda one: int(one.attrib["BytesInc"]))
    is_rgb = sorted(one.get("ChannelTag", "") for one in channels) == _RGB
    if is_rgb:
        channels.sort(key=lambda one: one.attrib["ChannelTag"])
    starts = tuple((block.offset + int(one.attrib["BytesInc"]), _dtype(one)) for one in channels)
    axes = dict.fromkeys("TZYX", _Axis()) | _axes(xml)
    if (excess := _Channels(path, starts, (*axes.values(),)).end - block.offset - block.size) > 0:
        axes, notes = _shortened(axes, excess), [*notes, _STOPPED]
    pixels = _Channels(path, starts, (*axes.values(),))
    pixels.check()
    stored = ("S" if is_rgb else "C") + "".join(axes)
    order = sorted(stored, key="TCZYXS".find)
    return series_of(
        Image(
            Arranged(pixels, tuple(map(stored.index, order))),
            "".join(order),
            sizes(**{letter: axes[letter].step for letter in "TZYX"}),
            () if is_rgb else tuple(_name(one, xml) for one in channels),
            name,
            described_by="the Leica header",
            notes=(*notes, *[_TILES] * (axes.get("M", _Axis()).extent > 1)),
        )
    )


def _axes(xml: Element) -> dict[str, _Axis]:
    axes: dict[str, _Axis] = {}
    spare = iter(_SPARE_LETTERS)
    for one in xml.iterfind("ImageDescription/Dimensions/DimensionDescription"):
        letter = _LETTERS.get(int(one.attrib["DimID"]))
        extent, step = int(one.attrib["NumberOfElements"]), None
        if extent > 1 and (unit := _UNITS.get(one.get("Unit", ""))):
            # From the first pixel to the last, and negative for a stack taken downwards.
            length = abs(float(one.attrib["Length"]))
            step = Size.of(rounded(length / (extent - 1) * unit[0]), unit[1])
        letter = next(spare) if letter is None or letter in axes else letter
        axes[letter] = _Axis(extent, int(one.attrib["BytesInc"]), step)
    return axes


def _shortened(axes: dict[str, _Axis], excess: int) -> dict[str, _Axis]:
    """The header still says what was planned."""
    letter, slowest = max(axes.items(), key=lambda pair: pair[1].stride * (pair[1].extent > 1))
    extent = slowest.extent + -excess // max(slowest.stride, 1)
    if extent < 1 or letter in "YX":
        raise ValueError("it is truncated: an image has fewer pixels than its header claims")
    return axes | {letter: slowest._replace(extent=extent)}


def _dtype(channel: Element) -> np.dtype[Any]:
    size = next(size for size in (1, 2, 4, 8) if 8 * size >= int(channel.attrib["Resolution"]))
    return np.dtype(f"<{'f' if channel.get('DataType') == '1' else 'u'}{size}")


def _name(channel: Element, xml: Element) -> str:
    """Its colour, and for a camera also its contrast and filter cube."""
    colour = channel.get("LUTName", "")
    for camera in xml.iter("WideFieldChannelInfo"):
        if camera.get("LUT", "") == colour:
            keys = "LUT", "ContrastingMethodName", "FluoCubeName"
            return "--".join(camera.get(key, "") for key in keys)
    return colour
