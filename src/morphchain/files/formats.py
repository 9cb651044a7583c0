"""The file formats: which reads an input, and which writes its output."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from morphchain.files import stored_records, vendors
from morphchain.files.images import Contents, Image
from morphchain.files.ome_zarr import ngff, stores
from morphchain.files.single_images import mrc, nifti, npy, png_jpeg
from morphchain.files.tiff import reading, writing
from morphchain.files.units import Size, sizes
from morphchain.tiling.boxes import Sliceable

READABLE = "TIFF, PNG, JPEG, NPY, OME-Zarr, ND2, CZI, LIF, LSM, STK, SVS, QPTIFF, MRC and NIfTI"


@dataclass(frozen=True)
class Format:
    suffix: str
    read: Callable[[Path], Contents]
    fitted: Callable[[Image], Image]  # as the format can hold it, or an error
    write: Callable[[Path, list[Image], list[list[Sliceable]], stored_records.Record, Any], None]
    flavour: Callable[[list[Image]], str]  # what it would write them as: a key of `Image.native`
    create: Callable[..., list[list[stores.Stored]]] = stores.scratch  # the arrays for tiles
    takes_series: bool = True
    takes_tiles: bool = False
    needs_whole: bool = False


def _tiff(suffix: str, flavour: str | None) -> Format:
    functions: Any = (writing.fitted, writing.write, writing.flavour_for)
    fitted, write, flavour_for = (partial(function, flavour) for function in functions)
    return Format(suffix, reading.read, fitted, write, flavour_for)


def _zarr(version: str) -> Format:
    write, create = partial(ngff.write, version), partial(ngff.create, version)
    flavour = partial(_always, "ngff")
    return Format(".ome.zarr", ngff.read, ngff.fitted, write, flavour, create, takes_tiles=True)


def _single(suffix: str, module: Any, flavour: str, **options: Any) -> Format:
    """One that holds a single image."""
    functions = module.read, module.fitted, module.write, partial(_always, flavour)
    return Format(suffix, *functions, takes_series=False, **options)


def _always(flavour: str, _: list[Image]) -> str:
    return flavour


WRITERS = {
    "tiff": _tiff(".tif", "imagej"),
    "ome-tiff": _tiff(".ome.tif", "ome"),
    "png": _single(".png", png_jpeg, "picture", needs_whole=True),
    "npy": _single(".npy", npy, "npy"),
    "ome-zarr": _zarr("0.5"),
    "ome-zarr-0.4": _zarr("0.4"),
}
_JPEG = (".jpg", ".jpeg", ".jpe", ".jfif")
_VENDORS_TIFFS = (".lsm", ".stk", ".svs", ".qptiff")
_THROUGH_BIOIO = replace(WRITERS["ome-tiff"], read=vendors.read)
_READERS = {
    **dict.fromkeys([".tif", ".tiff", ".btf", ".tf2", ".tf8"], _tiff(".tif", None)),
    **dict.fromkeys(_VENDORS_TIFFS, WRITERS["ome-tiff"]),
    **dict.fromkeys([".png", *_JPEG], WRITERS["png"]),
    **dict.fromkeys([".mrc", ".mrcs", ".map", ".rec", ".st", ".ali"], _single(".mrc", mrc, "mrc")),
    **dict.fromkeys([".nii", ".nii.gz"], _single(".nii", nifti, "nifti")),
    ".npy": WRITERS["npy"],
    ".zarr": WRITERS["ome-zarr"],
}


def is_store(path: Path) -> bool:
    marks = ("zarr.json", ".zgroup", ".zarray")
    return any((path / mark).is_file() for mark in marks)


def _suffix(path: Path) -> str:
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def can_read(path: Path) -> bool:
    if is_store(path):
        return True
    return (_suffix(path) in _READERS or vendors.can_read(_suffix(path))) and not _is_special(path)


def is_pickle(path: Path) -> bool:
    return _suffix(path) == ".npy" and path.is_file() and npy.is_pickle(path)


def _is_special(path: Path) -> bool:
    """Reading a pipe would never end. A broken link is an input, and fails by name."""
    return path.exists() and not path.is_file()


def reader_of(path: Path) -> Format:
    if not can_read(path):
        raise ValueError(f"it is none of the formats that can be read: {READABLE}")
    return _READERS.get(".zarr" if path.is_dir() else _suffix(path), _THROUGH_BIOIO)


def writer_of(source: Path, contents: Contents, name: str | None) -> Format:
    if name is None and source.is_dir():
        name = "ome-zarr" if contents.native.version == "0.5" else "ome-zarr-0.4"
    return reader_of(source) if name is None else WRITERS[name]


def output_name(source: Path, format: str | None) -> str:
    """What cannot be written in its own format becomes OME-TIFF, and JPEG becomes PNG."""
    name, suffix = source.name or source.resolve().name, _suffix(source)
    is_vendors = suffix in _VENDORS_TIFFS or (suffix not in _READERS and vendors.can_read(suffix))
    format = format or ("png" if suffix in _JPEG else "ome-tiff" if is_vendors else None)
    if format is None:
        return name
    stem = name[: -len(suffix)] if is_vendors or suffix in _READERS else name
    return stem[: -4 if stem.lower().endswith(".ome") else None] + WRITERS[format].suffix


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
    is_same = described["shape"] == [*image.pixels.shape]
    image = replace(image, is_labels=image.is_labels or bool(described.get("is_labels")))
    if is_same and "ome" in image.native and len(described["channels"]) == len(image.channels):
        return replace(image, channels=tuple(described["channels"]))  # XML loses line breaks
    if image.native.keys() & {"imagej", "ome", "ngff", "nifti"} or not is_same:
        return image
    return replace(
        image,
        axes=described["axes"],
        sizes=sizes(**{axis: Size.of(*size) for axis, size in described["sizes"].items()}),
        channels=tuple(described["channels"]),
        described_by="morphchain's record",
    )


def record_in(path: Path) -> Any:
    try:
        return read(path).record
    except (ValueError, OSError):
        return None
