"""Operetta and Opera Phenix. Their TIFFs give the camera's pixel, and an index the specimen's."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from morphchain.files.units import Size, Sizes, sizes

NO_INDEX = (
    "Harmony's TIFFs give only the camera's pixel size. "
    "Keep Index.idx.xml beside them, or pass --spacing"
)

_DESCRIPTION = 65500  # a tag
_INDICES = "Index.idx.xml", "Index.xml", "Index.ref.xml"
_READ = "URL", "ChannelID", "ChannelName", "ImageResolutionY", "ImageResolutionX", "PositionZ"

Fields = dict[str, tuple[str, str | None]]  # each one's text and unit


def is_harmony(file: Any) -> bool:
    description = file.pages.first.tags.valueof(_DESCRIPTION, b"")
    text = description.decode("latin-1") if isinstance(description, bytes) else str(description)
    return "TiffImageDescription" in text[:200] and "Harmony" in text[:400]


def facts(file: Any) -> tuple[Sizes, list[str]]:
    return facts_of(Path(file.filehandle.path))


def facts_of(path: Path) -> tuple[Sizes, list[str]]:
    """Looks up an image's pixel size and the name of its channel."""
    entry = _entry(path)
    found = {axis: Size.of(*entry.get(f"ImageResolution{axis}", ("", None))) for axis in "YX"}
    return sizes(**found), [entry["ChannelName"][0]] if "ChannelName" in entry else []


def focus_of(path: Path) -> float | None:
    """Looks up the height of an image's plane, in micrometres."""
    height, unit = _entry(path).get("PositionZ", ("", None))
    with suppress(ValueError):
        return float(height) * 1e6 if unit == "m" else None
    return None


def _entry(path: Path) -> Fields:
    for index in (folder / name for folder in path.parents[:2] for name in _INDICES):
        with suppress(OSError, ElementTree.ParseError):
            if entry := _images(index, index.stat().st_mtime_ns).get(path.name):
                return entry
    return {}


@lru_cache(maxsize=4)
def _images(index: Path, _: int) -> dict[str, Fields]:
    """By their files' names. What an image leaves out is looked up under its channel."""
    images: list[Fields] = []
    channels: dict[str, Fields] = {}
    with index.open("rb") as file:
        for _event, element in ElementTree.iterparse(file):
            if (kind := element.tag.rpartition("}")[2]) not in ("Image", "Entry"):
                continue
            children = ((child.tag.rpartition("}")[2], child) for child in element)
            own = {
                name: (one.text or "", one.get("Unit")) for name, one in children if name in _READ
            }
            if kind == "Entry":
                channels.setdefault(element.get("ChannelID", ""), {}).update(own)
            elif "URL" in own:
                images.append(own)
            element.clear()
    return {
        own["URL"][0].replace("\\", "/").rpartition("/")[2]: (
            channels.get(own.get("ChannelID", ("",))[0], {}) | own
        )
        for own in images
    }
