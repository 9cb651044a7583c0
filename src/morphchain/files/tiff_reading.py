"""TIFF in its flavours. tifffile reads what it can of a damaged file, so this looks for itself."""

import re
import struct
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from morphchain.files import ome_xml
from morphchain.files.images import BelongsElsewhereError, Contents, Image, check_size
from morphchain.files.raw import Raw
from morphchain.files.stores import zarr
from morphchain.files.units import Size, Sizes, from_resolution, sizes
from morphchain.tiling.boxes import Sliceable, Slices

RECORD_TAG = 65291  # in the range that TIFF leaves to private use

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_PALETTE, _ALPHAS = 3, (1, 2)
_MOST_PLANES = 1 << 24


@dataclass(frozen=True)
class _Encoded:
    """Opens the file for each read, so that it can be sent to a worker and holds no handle."""

    path: Path
    spans_files: bool
    series: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    level: int = 0

    def __getitem__(self, slices: Slices) -> Any:
        try:
            with tifffile.TiffFile(self.path, _multifile=self.spans_files) as file:
                series = file.series[self.series]
                if [span.stop - span.start for span in slices] == list(self.shape):
                    return series.asarray(level=self.level, maxworkers=1)
                with series.aszarr(level=self.level) as store:
                    return zarr().open_array(store, mode="r")[slices]
        except (ValueError, RuntimeError) as error:
            raise ValueError(f"its pixels cannot be decoded: {error}") from error


def read(path: Path) -> Contents:
    with tifffile.TiffFile(path, _multifile=False) as file:
        _check_header(file)
        if not (file.is_ome and ome_xml.spans_files(file.ome_metadata)):
            return _contents(path, file, spans_files=False)
    with tifffile.TiffFile(path) as file:
        return _contents(path, file, spans_files=True)


def _contents(path: Path, file: Any, spans_files: bool) -> Contents:
    described = ome_xml.read(file.ome_metadata) if file.is_ome else []
    images = []
    for number, series in enumerate(file.series):
        holder = series.pages[0] and series.pages[0].parent
        if spans_files and holder is not file:
            continue
        _check_series(file, series)
        pixels: Sliceable = _Encoded(path, spans_files, number, series.shape, series.dtype)
        if not spans_files and series.dataoffset is not None:
            stored = series.dtype.newbyteorder(file.byteorder)
            pixels = Raw(path, series.dataoffset, series.shape, stored).check()
        image = _plain(pixels, series, file)
        overviews = (
            _Encoded(path, spans_files, number, shape, series.dtype, level)
            for level, shape in enumerate(image.levels, 1)
        )
        image = replace(image, overviews=tuple(overviews))
        if series.kind == "ome":
            image = ome_xml.applied(ome_xml.matching(described, series.name, number), image)
        elif series.kind == "imagej":
            image = _from_imagej(image, file.imagej_metadata, series.keyframe)
        images.append(image)
    if not images:
        raise BelongsElsewhereError(
            "it is part of an OME-TIFF set, which its first file stands for"
        )
    return Contents(images, file.pages.first.tags.valueof(RECORD_TAG))


def _check_header(file: Any) -> None:
    """Before tifffile lists the planes that the header claims."""
    if not file.pages:
        raise ValueError("it is truncated: it has no page")
    page, size = file.pages.first, file.filehandle.size
    check_size(page.nbytes, size)
    imagej = file.imagej_metadata or {}
    planes = prod(int(imagej.get(key, 1)) for key in ("frames", "slices", "channels"))
    for image in re.findall(r"<(?:\w+:)?Pixels\b[^>]*", file.ome_metadata or ""):
        planes = max(planes, prod(map(int, re.findall(r"Size[ZCT]=.(\d+)", image))))
    if planes > _MOST_PLANES:
        raise ValueError(f"its header claims {planes:,} planes")
    if (claimed := int(imagej.get("images", 1))) > 1 and page.is_final:
        Raw(
            Path(file.filehandle.path), page.dataoffsets[0], (claimed, *page.shape), page.dtype
        ).check()
        return
    file.filehandle.seek(file.pages.next_page_offset)
    link = file.filehandle.read(file.tiff.offsetsize)
    if len(link) < file.tiff.offsetsize or struct.unpack(file.tiff.offsetformat, link)[0]:
        raise ValueError(f"it is truncated or damaged after page {len(file.pages)}")


def _check_series(file: Any, series: Any) -> None:
    if series.dataoffset is not None:
        return
    stored = 0
    for page in series.pages:
        if page is None:
            raise ValueError("some of the planes that its header lists are missing")
        segments = zip(page.dataoffsets, page.databytecounts, strict=True)
        if max(map(sum, segments)) > page.parent.filehandle.size:
            raise ValueError("it is truncated: some of its pixels lie beyond its end")
        stored += sum(page.databytecounts)
    check_size(series.nbytes, stored)
    if len(series.keyframe.dataoffsets) < prod(series.keyframe.chunked):
        raise ValueError(f"its header claims a shape of {series.shape}, and lists fewer pixels")


def _plain(pixels: Sliceable, series: Any, file: Any) -> Image:
    page, axes = series.keyframe, re.sub("[QI]", "?", series.axes)
    if series.kind == "shaped" and axes.endswith("SYX") and "axes" not in page.description:
        axes = axes.replace("S", "?")  # tifffile saves any three or four planes as colours
    resolution = [page.tags.valueof(name, (1, 1)) for name in ("XResolution", "YResolution")]
    found = _pixel_sizes(page, *[_RESOLUTION_UNITS.get(page.resolutionunit)] * 2)
    native = {
        "flavour": series.kind if series.kind in ("ome", "imagej") else "plain",
        "is_big": file.is_bigtiff,
        "compression": int(page.compression),
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "photometric": int(page.photometric),
        "colormap": page.colormap if page.photometric == _PALETTE else None,
        "resolution": resolution,
        "resolutionunit": int(page.resolutionunit),
    }
    return Image(
        pixels,
        axes,
        found if all(size.is_microscopic for size in found.values()) else {},
        levels=tuple(level.shape for level in series.levels[1:] if level.ndim == series.ndim),
        has_alpha=bool(page.extrasamples) and page.extrasamples[-1] in _ALPHAS,
        is_labels=page.photometric == _PALETTE and series.kind != "imagej",
        native={"tiff": native},
    )


def _pixel_sizes(page: Any, x_unit: Any, y_unit: Any) -> Sizes:
    x, y = (page.tags.valueof(name, (0, 0)) for name in ("XResolution", "YResolution"))
    return sizes(X=Size.of(from_resolution(*x), x_unit), Y=Size.of(from_resolution(*y), y_unit))


def _from_imagej(image: Image, metadata: dict[str, Any], page: Any) -> Image:
    unit = metadata.get("unit")
    found = image.sizes
    if unit is not None:  # and like ImageJ, take a spacing that it leaves out for 1
        depth = Size.of(metadata.get("spacing", 1), metadata.get("zunit", unit))
        found = _pixel_sizes(page, unit, metadata.get("yunit", unit)) | sizes(Z=depth)
    found |= sizes(T=Size.of(metadata.get("finterval"), metadata.get("tunit", "s")))
    labels, count = np.ravel(metadata.get("Labels", [])).tolist(), image.extent("C")
    names = labels[:count]
    are_channels = "C" in image.axes and labels == names * (len(labels) // count)
    return replace(
        image,
        sizes=found,
        channels=tuple(names) if are_channels and len(names) == count else (),
        native=image.native | {"imagej": metadata | {"Labels": labels, "channels": count}},
    )
