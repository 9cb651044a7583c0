"""PNG and JPEG. Pillow would cut 16-bit colour to 8 bits, so imagecodecs takes that."""

import io
import json
import struct
import zlib
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import PIL.Image
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from morphchain.files.images import Contents, Image, check_size, shows_intensities
from morphchain.files.stored_records import Record
from morphchain.files.units import PRINTERS_RESOLUTION, USUAL_DOTS, Size, sizes
from morphchain.tiling import boxes
from morphchain.tiling.boxes import Sliceable, Slices

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33
_LAST_CHUNK = b"IEND\xaeB`\x82"
_SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by PNG's colour type
_INCH = 0.0254
_ORIENTATION = 274


def _opened(file: io.BufferedReader) -> Any:
    """By content, as names lie; and not by `PIL.Image.open`, which refuses large images."""
    return (PngImageFile if file.peek(8).startswith(_SIGNATURE) else JpegImageFile)(file)


@dataclass(frozen=True)
class _Decoded:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, slices: Slices) -> Any:
        try:
            with self.path.open("rb") as file:
                if self.dtype.itemsize == 2 and len(self.shape) == 3:
                    return imagecodecs.png_decode(file.read())[slices]
                picture = _opened(file)
                picture = picture.convert("RGB") if picture.mode == "CMYK" else picture
                return np.asarray(picture).astype(self.dtype)[slices]
        except (OSError, SyntaxError, RuntimeError) as error:
            raise ValueError(f"it is damaged or truncated: {error}") from error


def read(path: Path) -> Contents:
    with path.open("rb") as file:
        header, picture = file.peek(_HEADER_END), _opened(file)
        samples, bits = min(len(picture.getbands()), 3), 8
        if picture.format == "PNG":
            samples, bits = _SAMPLES[header[25]], header[24]
            file.seek(max(path.stat().st_size - (1 << 16), 0))
            if _LAST_CHUNK not in file.read():
                raise ValueError("it is truncated: the end of the PNG is missing")
    if picture.format == "PNG" and picture.n_frames > 1:
        raise ValueError("it is an animated PNG: save its frames as a TIFF stack")
    shape = (picture.height, picture.width, samples)[: 2 + (samples > 1)]
    dtype = np.dtype(bool if picture.mode == "1" else np.uint16 if bits == 16 else np.uint8)
    check_size(prod(shape) * dtype.itemsize, path.stat().st_size)
    dpi = picture.info.get("dpi", (0, 0))
    x, y = (Size.of(dots and float(f"{_INCH * 1e6 / dots:.5g}"), "um") for dots in dpi)
    exif = PIL.Image.Exif()
    exif.load(picture.info.get("exif", b""))
    native = {
        "dpi": dpi,
        "palette": bytes(picture.palette.palette) if picture.mode == "P" else None,
        "transparency": picture.info.get("transparency") if picture.mode == "P" else None,
        "orientation": exif.get(_ORIENTATION),
    }
    image = Image(
        _Decoded(path, shape, dtype),
        "YXS"[: len(shape)],
        sizes(X=x, Y=y) if x and x.is_microscopic else {},
        has_alpha=samples in (2, 4),
        is_labels=picture.mode == "P" and not _has_gray_palette(picture),
        notes=(
            *["CMYK in a JPEG becomes RGB"] * (picture.mode == "CMYK"),
            *[PRINTERS_RESOLUTION]
            * bool(x and not x.is_microscopic and round(dpi[0]) not in USUAL_DOTS),
        ),
        only_in={"picture": "Palettes"} if picture.mode == "P" else {},
        native={"picture": native},
    )
    return Contents([image], picture.info.get("morphchain"))


def fitted(image: Image) -> Image:
    result = replace(image, levels=())
    if image.is_new_labels:
        result = result.stored_as(np.uint16, ": pass --format ome-tiff")
    if image.pixels.dtype == bool and (len(image.axes) > 2 or not image.was_bits):
        result = result.as_bytes()
    if "C" in result.axes and "S" not in result.axes and result.extent("C") in (1, 3):
        result = replace(result, axes=result.axes.replace("C", "S"))
    others = [axis for axis in result.axes if axis not in "YXS"]
    fits = {"Y", "X"} <= set(result.axes) and prod(map(result.extent, others)) == 1
    if (
        not fits
        or result.extent("S") > 4
        or result.colours in ("cmyk", "lab")
        or result.pixels.dtype.name not in ("bool", "uint8", "uint16")
    ):
        raise ValueError(f"PNG cannot hold the result, which is {image}: pass --format ome-tiff")
    return result.in_order("".join(others) + "YXS")


def write(
    path: Path, images: list[Image], pyramids: list[list[Sliceable]], record: Record, _: Any
) -> None:
    (image,), ((result,),) = images, pyramids
    native = image.native.get("picture", {})
    pixels = boxes.read(result).reshape([image.extent(axis) for axis in "YXS"])
    pixels = np.ascontiguousarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)
    encoded = _encoded(pixels, native if not image.is_mask else {})

    chunks = {b"tEXt": b"morphchain\0" + json.dumps(record).encode()}
    lengths = [image.sizes[axis].micrometres if axis in image.sizes else None for axis in "XY"]
    dots = zip(lengths, native.get("dpi", (0, 0)), strict=True)
    per_metre = [round(1e6 / length if length else dpi / _INCH) for length, dpi in dots]
    if all(0 < count < 1 << 31 for count in per_metre):
        chunks[b"pHYs"] = struct.pack(">IIB", *per_metre, 1)
    if native.get("orientation"):
        exif = PIL.Image.Exif()
        exif[_ORIENTATION] = native["orientation"]
        chunks[b"eXIf"] = exif.tobytes().removeprefix(b"Exif\0\0")
    inserted = b"".join(
        struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        for name, body in chunks.items()
    )
    path.write_bytes(encoded[:_HEADER_END] + inserted + encoded[_HEADER_END:])


def _encoded(pixels: Any, native: dict[str, Any]) -> bytes:
    if pixels.dtype != bool and not (native.get("palette") and pixels.dtype == np.uint8):
        return bytes(imagecodecs.png_encode(pixels, level=3))
    picture, buffer = PIL.Image.fromarray(pixels), io.BytesIO()
    if native.get("palette"):
        picture.putpalette(native["palette"].ljust(768, b"\0"))
    if native.get("transparency") is not None:
        picture.info["transparency"] = native["transparency"]
    picture.save(buffer, "PNG")
    return buffer.getvalue()


def _has_gray_palette(picture: Any) -> bool:
    """From its header alone: `getpalette` would decode the pixels."""
    return shows_intensities(np.frombuffer(picture.palette.getdata()[1], np.uint8).reshape(-1, 3).T)
