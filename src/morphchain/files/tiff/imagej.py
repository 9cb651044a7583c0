"""ImageJ's own metadata, read and written."""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from morphchain.files import stored_records
from morphchain.files.images import NOT_KEPT, Image, Levels
from morphchain.files.units import Size, Sizes, sizes
from morphchain.tiling.deferred import Computed

_KEPT = ("mode", "fps", "loop", "xorigin", "yorigin", "zorigin", "vunit")
_SIGNED = Levels(-32768, 1)  # how ImageJ says that 16 bits are signed
_STRAIGHT_LINE = 0  # among its calibration functions


def applied(metadata: dict[str, Any], in_units: Sizes, image: Image) -> Image:
    """`in_units` is the resolution tags, read in ImageJ's units."""
    unit, found, notes = metadata.get("unit"), image.sizes, [*image.notes]
    if unit is not None:  # and like ImageJ, take a spacing that it leaves out for 1
        depth = Size.of(metadata.get("spacing", 1), metadata.get("zunit", unit))
        found, notes = in_units | sizes(Z=depth), []
        if "Z" in image.axes and "spacing" not in metadata and depth and depth.unit:
            notes.append("Where an ImageJ stack gives no Z step, it is taken for 1, as in ImageJ")
    found |= sizes(T=Size.of(metadata.get("finterval"), metadata.get("tunit", "s")))
    labels, count = np.ravel(metadata.get("Labels", [])).tolist(), image.extent("C")
    names = labels[:count]
    are_channels = "C" in image.axes and labels == names * (len(labels) // count)
    if metadata.keys() & {"ROI", "Overlays"}:
        notes.append(NOT_KEPT.format("ImageJ's selections and overlays"))
    if metadata.get("cf", _STRAIGHT_LINE) != _STRAIGHT_LINE:
        notes.append(NOT_KEPT.format("Curved calibrations of gray values"))
    has_looks = "LUTs" in metadata or image.native["tiff"]["colormap"] is not None
    image = replace(
        image,
        sizes=found,
        channels=tuple(names) if are_channels and len(names) == count else (),
        described_by="ImageJ's header",
        notes=tuple(notes),
        only_in={"imagej": "Colour tables"} if has_looks else {},
        native=image.native | {"imagej": metadata | {"Labels": labels, "channels": count}},
    )
    if metadata.get("cf") != _STRAIGHT_LINE:
        return image
    levels = Levels(float(metadata.get("c0", 0)), float(metadata.get("c1", 1)))
    if levels == _SIGNED and image.pixels.dtype == np.uint16:
        return replace(image, pixels=Computed(image.pixels, _signed, np.dtype(np.int16)))
    return replace(image, gray_levels=levels)


def _signed(pixels: Any) -> Any:
    return (pixels ^ np.uint16(1 << 15)).view(np.int16)


def metadata_for(image: Image, record: stored_records.Record) -> dict[str, Any]:
    native = image.native.get("imagej", {})
    metadata = {key: native[key] for key in _KEPT if key in native}
    metadata["Info"] = "\n".join(filter(None, [native.get("Info"), stored_records.summary(record)]))
    units = {"X": "unit", "Y": "yunit", "Z": "zunit", "T": "tunit"}
    for axis, size in image.sizes.items():
        name = {"µm": "um", "s": "sec", "in": "inch", "": "pixel"}.get(size.symbol, size.symbol)
        metadata[units[axis]] = _escaped(name)
        if axis in "ZT":
            metadata["spacing" if axis == "Z" else "finterval"] = size.value
    if "unit" in metadata and "Z" in image.axes and "Z" not in image.sizes:
        metadata["zunit"] = "pixel"  # or the depth would read as one unit
    value_unit = metadata.pop("vunit", "Gray Value")
    if image.gray_levels:
        offset, slope = image.gray_levels
        metadata |= {"cf": _STRAIGHT_LINE, "c0": offset, "c1": slope, "vunit": _escaped(value_unit)}

    count, planes = native.get("channels", 1), prod(map(image.extent, "TZ"))
    taken, labels = image.taken or range(count), native.get("Labels", [])
    if len(labels) == count * planes and len(taken) == image.extent("C"):
        metadata["Labels"] = [labels[plane * count + c] for plane in range(planes) for c in taken]
    elif image.channels:
        metadata["Labels"] = [*image.channels] * planes
    tables = native.get("LUTs", [])
    if len(tables := tables if isinstance(tables, list) else [tables]) == count:
        metadata["LUTs"] = [tables[channel] for channel in taken]
    return metadata


def _escaped(text: object) -> str:
    """One line of ASCII, in which ImageJ writes other letters as escapes."""
    return "".join(c if " " <= c <= "~" else f"\\u{ord(c):04X}" for c in str(text))
