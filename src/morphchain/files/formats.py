"""The file formats: which reads an input, and which writes its output."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from morphchain.files import ngff, npy, png_jpeg, stored_records, stores, tiff_reading, tiff_writing
from morphchain.files.images import Contents, Image
from morphchain.files.units import Size, sizes
from morphchain.tiling.boxes import Sliceable

READABLE = "TIFF, PNG, JPEG, NPY and OME-Zarr"


@dataclass(frozen=True)
class Format:
    suffix: str
    read: Callable[[Path], Contents]
    fitted: Callable[[Image], Image]  # as the format can hold it, or an error
    write: Callable[[Path, list[Image], list[list[Sliceable]], stored_records.Record, Any], None]
    create: Callable[..., list[list[stores.Stored]]] = stores.scratch  # the arrays for tiles
    takes_series: bool = True
    takes_tiles: bool = False
    needs_whole: bool = False


def _tiff(suffix: str, flavour: str | None) -> Format:
    fitted = partial(tiff_writing.fitted, flavour)
    return Format(suffix, tiff_reading.read, fitted, partial(tiff_writing.write, flavour))


def _zarr(version: str) -> Format:
    write, create = partial(ngff.write, version), partial(ngff.create, version)
    return Format(".ome.zarr", ngff.read, ngff.fitted, write, create, takes_tiles=True)


WRITERS = {
    "tiff": _tiff(".tif", "imagej"),
    "ome-tiff": _tiff(".ome.tif", "ome"),
    "png": Format(
        ".png", png_jpeg.read, png_jpeg.fitted, png_jpeg.write, takes_series=False, needs_whole=True
    ),
    "npy": Format(".npy", npy.read, npy.fitted, npy.write, takes_series=False),
    "ome-zarr": _zarr("0.5"),
    "ome-zarr-0.4": _zarr("0.4"),
}
_JPEG = (".jpg", ".jpeg", ".jpe", ".jfif")
_READERS = {
    **dict.fromkeys([".tif", ".tiff", ".btf", ".tf2", ".tf8"], _tiff(".tif", None)),
    **dict.fromkeys([".png", *_JPEG], WRITERS["png"]),
    ".npy": WRITERS["npy"],
    ".zarr": WRITERS["ome-zarr"],
}


def is_store(path: Path) -> bool:
    marks = ("zarr.json", ".zgroup", ".zarray")
    return any((path / mark).is_file() for mark in marks)


def can_read(path: Path) -> bool:
    return is_store(path) or (path.suffix.lower() in _READERS and not _is_special(path))


def _is_special(path: Path) -> bool:
    """Reading a pipe would never end. A broken link is an input, and fails by name."""
    return path.exists() and not path.is_file()


def reader_of(path: Path) -> Format:
    if not can_read(path):
        raise ValueError(f"it is none of the formats that can be read: {READABLE}")
    return _READERS[".zarr" if path.is_dir() else path.suffix.lower()]


def writer_of(source: Path, contents: Contents, name: str | None) -> Format:
    if name is None and source.is_dir():
        name = "ome-zarr" if contents.native.version == "0.5" else "ome-zarr-0.4"
    return reader_of(source) if name is None else WRITERS[name]


def output_name(source: Path, format: str | None) -> str:
    name, suffix = source.name or source.resolve().name, source.suffix.lower()
    if format is None and suffix not in _JPEG:
        return name
    stem = source.stem if suffix in _READERS else name
    return stem[: -4 if stem.lower().endswith(".ome") else None] + WRITERS[format or "png"].suffix


def read(path: Path) -> Contents:
    """The headers alone."""
    try:
        contents = reader_of(path).read(path)
    except Exception as error:
        if type(error).__module__.startswith("morphchain") or type(error) is ValueError:
            raise
        if isinstance(error, OSError) and error.errno:
            raise
        raise ValueError(f"it is damaged, or not what its name says: {error}") from error
    described = (stored_records.parsed(contents.record) or {}).get("images", [])
    if len(described) != len(contents.images):
        return contents
    return contents._replace(images=list(map(_as_recorded, contents.images, described)))


def _as_recorded(image: Image, described: dict[str, Any]) -> Image:
    """Our own outputs keep in their record what their format has no place for."""
    if image.native.keys() & {"imagej", "ome", "ngff"} or described["shape"] != [
        *image.pixels.shape
    ]:
        return image
    known = sizes(**{axis: Size.of(*size) for axis, size in described["sizes"].items()})
    return replace(
        image, axes=described["axes"], sizes=known, channels=tuple(described["channels"])
    )


def record_in(path: Path) -> Any:
    try:
        return read(path).record
    except (ValueError, OSError):
        return None
