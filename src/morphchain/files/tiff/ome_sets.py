"""OME-TIFF sets, whose images lie in several files and may be described by yet another."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

from morphchain.files.images import BelongsElsewhereError


def own_xml(path: Path, xml: str) -> str | None:
    """The set's account of the images that begin in this file, or None if it is in no set.

    Each image is written once, under the name of the file that has its first plane.
    """
    root = ElementTree.fromstring(xml)
    own, pointer = root.get("UUID"), root.find("{*}BinaryOnly")
    if pointer is not None:
        root = _described_in(path.parent / Path(pointer.get("MetadataFile", "")).name)
    elif len({place.get("FileName") for place in root.iterfind(".//{*}TiffData/{*}UUID")}) < 2:
        return None

    for image in root.findall("{*}Image"):
        for pixels in filter(_lists_too_much, image.findall("{*}Pixels")):
            _keep_this_files_planes(pixels, own, path)
        planes = image.iterfind("{*}Pixels/{*}TiffData")
        first = min(
            planes, key=lambda one: [int(one.get(f"First{a}", 0)) for a in "TZC"], default=None
        )
        place = None if first is None else first.find("{*}UUID")
        if place is not None and _is_this_file(place, own, path):
            own = place.text
        elif place is not None or pointer is not None or first is None:
            root.remove(image)
    if root.find("{*}Image") is None:
        raise BelongsElsewhereError(
            "it is part of an OME-TIFF set, which its first file stands for"
        )
    root.attrib.pop("UUID", None)
    root.attrib |= {"UUID": own} if own else {}  # by which tifffile knows the file that it has open
    for element in root.iter():  # tifffile knows the XML by its last tag, without a prefix
        element.tag = element.tag.rpartition("}")[2]
    return ElementTree.tostring(root, "unicode")


def _lists_too_much(pixels: Any) -> bool:
    """Whether it lists planes beyond its own size, as Leica's Matrix Screener does."""
    return any(
        int(plane.get(f"First{axis}", 0)) >= int(pixels.get(f"Size{axis}", 1))
        for plane in pixels.iterfind("{*}TiffData")
        for axis in "TZC"
    )


def _keep_this_files_planes(pixels: Any, uuid: str | None, path: Path) -> None:
    """Makes the file an image by itself, since a set that contradicts itself would lose planes."""
    kept = []
    for plane in pixels.findall("{*}TiffData"):
        place = plane.find("{*}UUID")
        if place is None or _is_this_file(place, uuid, path):
            kept.append(plane)
        else:
            pixels.remove(plane)
    for axis in "TZC":
        indices = sorted({int(plane.get(f"First{axis}", 0)) for plane in kept})
        for plane in kept:
            plane.set(f"First{axis}", str(indices.index(int(plane.get(f"First{axis}", 0)))))
        if all(int(plane.get("PlaneCount", 1)) == 1 for plane in kept):
            pixels.set(f"Size{axis}", str(max(len(indices), 1)))
        if axis == "C" and len(channels := pixels.findall("{*}Channel")) > int(pixels.get("SizeC")):
            for number, channel in enumerate(channels):
                if number not in indices:
                    pixels.remove(channel)


def _is_this_file(place: Any, own: str | None, path: Path) -> bool:
    return bool(place.text == own if own else place.get("FileName") == path.name)


def _described_in(path: Path) -> Any:
    if not path.is_file():
        raise ValueError(f"its planes are described in {path.name!r}, which is missing")
    is_text = path.suffix.lower() in (".ome", ".xml")
    return ElementTree.fromstring(path.read_bytes() if is_text else str(tifffile.tiffcomment(path)))
