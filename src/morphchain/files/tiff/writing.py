"""TIFF in the input's flavour, or else in the nearest one that can hold the result."""

import json
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

import morphchain
from morphchain.files import stored_records
from morphchain.files.images import Image
from morphchain.files.pixels.rearranged import in_reading_order
from morphchain.files.tiff import imagej, ome_xml
from morphchain.files.tiff.reading import RECORD_TAG
from morphchain.tiling.boxes import Sliceable, bytes_of, read, tiles, whole

_ORDER = "TZCYXS"
_IMAGEJ_DTYPES = ("uint8", "uint16", "int16", "float32")
_OME_DTYPES = (*_IMAGEJ_DTYPES, "bool", "int8", "int32", "uint32", "float64")
_LOSSLESS = (1, 5, 8, 32773, 32946, 34925, 50000)  # none, LZW, Deflate, PackBits, LZMA, Zstandard
_DEFLATE = 8
_CLASSIC_BYTES = 7 << 29  # leaves room below 4 GB for tags, and for codecs that expand noise
_LARGEST_UNTILED_PAGE = 64 << 20
_TILE = (512, 512)
_COLOUR_TABLE = 320  # its tag
_PHOTOMETRICS = {"cmyk": (5, 4), "lab": (8, 3), "rgb": (2, 3)}  # and the samples that each takes


def flavour_for(wanted: str | None, images: list[Image]) -> str:
    first = images[0]
    flavour = wanted or str(first.native.get("tiff", {}).get("flavour", "imagej"))
    if not all({"Y", "X"} <= set(image.axes) <= set(_ORDER) for image in images):
        return "plain"
    is_rgb = (first.extent("S"), first.colours, first.pixels.dtype.name) == (3, "rgb", "uint8")
    colours = "S" not in first.axes or is_rgb
    has_more = any(first.channels) or any(
        first.sizes[a].unit for a in first.sizes.keys() & {"Z", "T"}
    )
    if flavour == "plain" and has_more:  # than its tags can hold
        flavour = "ome"
    simple = len(images) == 1 and not first.levels and first.pixels.dtype.name in _IMAGEJ_DTYPES
    if flavour == "imagej" and not (simple and colours):
        flavour = "ome"
    fits_ome = all(image.pixels.dtype.name in _OME_DTYPES for image in images)
    return "plain" if flavour == "ome" and not fits_ome else flavour


def fitted(wanted: str | None, image: Image) -> Image:
    if len(image.axes) < 2:
        raise ValueError(f"TIFF cannot hold the result, which is {image}: pass --format npy")
    image = image if image.was_bits and "S" not in image.axes else image.as_bytes()
    flavour = flavour_for(wanted, [image])
    if flavour == "plain":
        return image
    if flavour == "ome" and image.axes.endswith(("YX", "YXS")) and "S" not in image.axes[:-3]:
        return image
    return image.in_order(_ORDER)


def write(
    wanted: str | None,
    path: Path,
    images: list[Image],
    pyramids: list[list[Sliceable]],
    record: stored_records.Record,
    _: Any,
) -> None:
    flavour = flavour_for(wanted, images)
    size = sum(bytes_of(level) for levels in pyramids for level in levels)
    was_big = any(image.native.get("tiff", {}).get("is_big") for image in images)
    # ImageJ has no BigTIFF. Beyond 4 GB it lists the first page alone, and the rest follow it.
    is_big = flavour != "imagej" and (was_big or size > _CLASSIC_BYTES)
    tags: dict[str, Any] = {
        "extratags": [(RECORD_TAG, "s", 0, json.dumps(record), True)],
        "software": f"morphchain {morphchain.__version__}",
        "truncate": flavour == "imagej" and size > _CLASSIC_BYTES,
    }
    kind: dict[str, Any] = {
        "imagej": flavour == "imagej",
        "ome": flavour == "ome",
        "bigtiff": is_big,
    }
    with path.open("wb") as file, tifffile.TiffWriter(file, **kind) as writer:
        for image, (top, *smaller) in zip(images, pyramids, strict=True):
            layout, metadata = _layout(image, flavour), {"axes": image.axes}
            if flavour == "imagej":
                metadata |= imagej.metadata_for(image, record)
            own = layout | _resolution(image, flavour) | tags
            own["extratags"] = [*layout.get("extratags", []), *tags.get("extratags", [])]
            _write(writer, top, own | {"metadata": metadata, "subifds": len(smaller) or None})
            for level in smaller:
                _write(writer, level, layout | {"metadata": None, "subfiletype": 1})
            tags = {}
    if flavour == "ome":
        xml = ome_xml.completed(
            str(tifffile.tiffcomment(path)), images, stored_records.summary(record)
        )
        tifffile.tiffcomment(path, xml)


def _layout(image: Image, flavour: str) -> dict[str, Any]:
    native, axes, dtype = image.native.get("tiff", {}), image.axes, image.pixels.dtype
    samples = image.extent("S") if axes.endswith(("YXS", "SYX")) else 1
    layout: dict[str, Any] = {"photometric": "minisblack"}
    if samples > 1:
        photometric, needed = _PHOTOMETRICS.get(image.colours, (1, 1))
        if image.colours in ("lab", "gray"):  # which have several codes
            photometric = native.get("photometric", photometric)
        layout["photometric"], needed = (photometric, needed) if samples >= needed else (1, 1)
        layout["planarconfig"] = "contig" if axes.endswith("S") else "separate"
        extra = ["unspecified"] * (samples - needed)
        layout["extrasamples"] = [*extra[1:], "unassalpha"] if image.has_alpha else extra
    elif native.get("photometric") == 0 and not (image.is_mask and dtype.kind != "b"):
        layout["photometric"] = "miniswhite"
    elif flavour == "imagej" and dtype.itemsize > 1:  # it has 256 colours for any pixels
        if np.shape(native.get("colormap")) == (3, 256) and not image.is_mask:
            layout["extratags"] = [(_COLOUR_TABLE, "H", 768, native["colormap"].ravel(), False)]
    elif native.get("colormap") is not None and dtype.kind == "u" and not image.is_mask:
        colours = native["colormap"]
        if colours.shape[1] <= 256**dtype.itemsize <= 1 << 16:
            padding = (0, 0), (0, 256**dtype.itemsize - colours.shape[1])
            layout = {"photometric": "palette", "colormap": np.pad(colours, padding)}
    if flavour != "imagej":  # which maps its files into memory
        compression = native.get("compression", 1)
        layout["compression"] = compression if compression in _LOSSLESS else _DEFLATE
        is_vast = prod(map(image.extent, "YXS")) * dtype.itemsize > _LARGEST_UNTILED_PAGE
        wants_tiles = image.levels or (is_vast and (compression != 1 or dtype.kind == "b"))
        layout["tile"] = native.get("tile") or (_TILE if wants_tiles else None)
    return layout


def _resolution(image: Image, flavour: str) -> dict[str, Any]:
    x, y = (image.sizes.get(axis) for axis in "XY")
    if x and y and flavour == "imagej":
        unit = x.unit if x.unit == y.unit in ("inch", "centimeter") else "none"
        return {"resolution": (1 / x.value, 1 / y.value), "resolutionunit": unit}
    if x and y and x.micrometres and y.micrometres:
        per_centimetre = (1e4 / x.micrometres, 1e4 / y.micrometres)
        if max(per_centimetre) < 1 << 32:
            return {"resolution": per_centimetre, "resolutionunit": "centimeter"}
    native = image.native.get("tiff", {})
    if x or y or not all(all(ratio) for ratio in native.get("resolution") or [(0,)]):
        return {}
    return {key: native[key] for key in ("resolution", "resolutionunit")}


def _write(writer: tifffile.TiffWriter, pixels: Sliceable, options: dict[str, Any]) -> None:
    samples_last = options.get("planarconfig") == "contig"
    data: Any = pixels
    if not isinstance(pixels, np.ndarray):
        if options.get("tile"):
            data = _tiles(pixels, options["tile"], samples_last)
        elif options.get("compression", 1) == 1 and pixels.dtype != bool:
            data = in_reading_order(pixels)
        else:
            page = pixels.shape[-2 - ("planarconfig" in options) :]
            data = (
                one
                for tile in in_reading_order(pixels, len(page))
                for one in tile.reshape(-1, *page)
            )
    writer.write(data, shape=pixels.shape, dtype=pixels.dtype, maxworkers=1, **options)


def _tiles(pixels: Sliceable, tile: tuple[int, int], samples_last: bool) -> Iterator[Any]:
    row = pixels.shape[-1 - samples_last :]
    band = [*[1] * (len(pixels.shape) - len(row) - 1), tile[0], *row]
    for box in tiles(whole(pixels), band):
        rows = read(pixels, box).reshape(-1, *row)
        yield from (rows[:, x : x + tile[1]] for x in range(0, row[0], tile[1]))
