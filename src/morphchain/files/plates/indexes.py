"""What the files that instruments save beside a plate's images say about one of those."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from morphchain.files.tiff import harmony as harmonys_index
from morphchain.files.units import Size, sizes

_FOLDERS_UP = 3  # ImageXpress's images may lie in TimePoint_1/ZStep_1


class Facts(NamedTuple):
    channel: str = ""
    sizes: Mapping[str, Size] = {}
    focus: float | None = None  # the plane's height, in micrometres


def harmony(file: Path) -> Facts:
    found, names = harmonys_index.facts_of(file)
    return Facts(names[0] if names else "", found, harmonys_index.focus_of(file))


def imagexpress(file: Path) -> Facts:
    """A plate's HTD file has lines such as `"WaveName1", "DAPI"`."""
    parts = re.search(r"(.*)_[A-Z]+\d+(?:_s\d+)?_w(\d)", file.name)
    if parts is None:
        return Facts()
    for folder in file.parents[:_FOLDERS_UP]:
        for suffix in ".HTD", ".htd":
            with suppress(OSError):
                text = (folder / f"{parts[1]}{suffix}").read_text("latin-1")
                name = re.search(rf'"WaveName{parts[2]}", *"(.*)"', text)
                return Facts(name[1] if name else "")
    return Facts()


def yokogawa(file: Path) -> Facts:
    """The measurement's details have the pixel sizes, and its settings have the dyes."""
    number = re.findall(r"C0*(\d+)", file.name, re.IGNORECASE)[-1]
    details = _elements(file.with_name("MeasurementDetail.mrf"))
    camera = details.get(("MeasurementChannel", number), {})
    found = sizes(
        Y=Size.of(camera.get("VerticalPixelDimension"), "um"),
        X=Size.of(camera.get("HorizontalPixelDimension"), "um"),
    )
    settings = details.get(("MeasurementDetail", ""), {}).get("MeasurementSettingFileName", "")
    channel = _elements(file.parent / Path(settings).name).get(("Channel", number), {})
    return Facts(channel.get("Target") or channel.get("Fluorophore", ""), found)


Elements = dict[tuple[str, str], dict[str, str]]  # their attributes, by their tag and channel


def _elements(path: Path) -> Elements:
    with suppress(OSError, ElementTree.ParseError):
        return _parsed(path, path.stat().st_mtime_ns)
    return {}


@lru_cache(maxsize=8)
def _parsed(path: Path, _: int) -> Elements:
    elements: Elements = {}
    for element in ElementTree.parse(path).iter():
        attributes = {name.rpartition("}")[2]: text for name, text in element.attrib.items()}
        elements.setdefault((element.tag.rpartition("}")[2], attributes.get("Ch", "")), attributes)
    return elements
