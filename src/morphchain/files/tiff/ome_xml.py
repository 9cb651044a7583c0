"""The parts of OME-XML that an output keeps."""

import re
from dataclasses import replace
from typing import NamedTuple
from xml.etree import ElementTree

from morphchain.files.images import NOT_KEPT, Image
from morphchain.files.units import Size, sizes

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_SIZES = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_LAYOUT = ("ID", "SamplesPerPixel")
_DROPPED = ("Instrument", "Plane", "Plate", "ROI", "StructuredAnnotations/{*}*")
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class Described(NamedTuple):
    name: str
    pixels: dict[str, str]
    channels: list[dict[str, str]]
    has_more: bool  # than an output keeps
    stored_planes: int | None  # if it lists them one by one or in runs


def read(xml: str) -> list[Described]:
    root = ElementTree.fromstring(xml)
    has_more = any(root.find(f".//{{*}}{tag}") is not None for tag in _DROPPED)
    return [
        Described(
            image.get("Name", ""),
            dict(pixels.attrib),
            [dict(channel.attrib) for channel in pixels.iterfind("{*}Channel")],
            has_more,
            _stored_planes(pixels),
        )
        for image in root.iterfind("{*}Image")
        for pixels in image.iterfind("{*}Pixels")
    ]


def _stored_planes(pixels: ElementTree.Element) -> int | None:
    runs = pixels.iterfind("{*}TiffData")
    counts = [int(run.get("PlaneCount", "IFD" in run.attrib)) for run in runs]
    return sum(counts) if counts and all(counts) else None


def matching(described: list[Described], name: str, number: int) -> Described:
    """tifffile leaves out images with no planes, so a series' number alone could mislead."""
    return next((one for one in described[number:] if one.name == name), described[number])


def applied(described: Described, image: Image) -> Image:
    name, pixels, channels, has_more, _ = described
    found = {
        axis: Size.of(pixels.get(key), pixels.get(f"{key}Unit", "s" if axis == "T" else "um"))
        for axis, key in _SIZES.items()
    }
    names = tuple(channel.get("Name", "") for channel in channels)
    return replace(
        image,
        sizes=sizes(**found),
        name=name,
        channels=names if any(names) and len(names) == image.extent("C") else (),
        described_by="the OME-XML",
        notes=(NOT_KEPT.format("OME's instruments, plane positions, regions and annotations"),)
        * has_more,
        native=image.native | {"ome": channels},
    )


def completed(xml: str, images: list[Image], description: str) -> bytes:
    """tifffile's account of the layout, with the names and sizes. All text is escaped here.

    It is UTF-8 with no character references, since Bio-Formats drops all of an XML that has one.
    """
    root = ElementTree.fromstring(xml)
    for element, image in zip(root.iterfind("{*}Image"), images, strict=True):
        (pixels,) = element.iterfind("{*}Pixels")
        element.insert(0, note := ElementTree.Element(f"{{{_NAMESPACE}}}Description"))
        note.text = description
        if image.name:
            element.set("Name", image.name)
        for axis, size in image.sizes.items():
            if size.is_known and axis in _SIZES:
                pixels.set(_SIZES[axis], repr(size.value))
                pixels.set(f"{_SIZES[axis]}Unit", size.symbol)
        originals = dict(enumerate(image.native.get("ome", [])))
        for index, channel in enumerate(pixels.iterfind("{*}Channel")):
            kept = originals.get(image.taken[index] if image.taken else index, {})
            channel.attrib |= {key: value for key, value in kept.items() if key not in _LAYOUT}
            if image.channels and image.channels[index]:
                channel.set("Name", image.channels[index])
    for element in root.iter():  # ElementTree would give every tag a prefix, which readers dislike
        element.tag = element.tag.rpartition("}")[2]
        element.text = element.text and _on_one_line(element.text)
        element.attrib = {key: _on_one_line(value) for key, value in element.attrib.items()}
    root.set("xmlns", _NAMESPACE)
    return f'<?xml version="1.0" encoding="UTF-8"?>{ElementTree.tostring(root, "unicode")}'.encode()


def _on_one_line(text: str) -> str:
    return _NOT_XML.sub("\ufffd", re.sub("[\t\n\r]", " ", text))
