"""TIFF in its flavours. tifffile reads what it can of a damaged file, so this looks for itself."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from morphchain.files.images import (
    MISSING_PLANES,
    BelongsElsewhereError,
    Contents,
    Image,
    check_size,
    shows_intensities,
)
from morphchain.files.ome_zarr.stores import zarr
from morphchain.files.pixels.raw import Raw
from morphchain.files.tiff import imagej, instruments, ome_sets, ome_xml
from morphchain.files.units import (
    PRINTERS_RESOLUTION,
    USUAL_DOTS,
    Size,
    Sizes,
    from_resolution,
    in_micrometres,
    sizes,
)
from morphchain.tiling.boxes import Sliceable, Slices

RECORD_TAG = 65291  # in the range that TIFF leaves to private use

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_PALETTE, _ALPHAS = 3, (1, 2)
_COLOURS = {0: "gray", 1: "gray", 5: "cmyk", 8: "lab", 9: "lab", 10: "lab"}  # by photometric
_MOST_PLANES = 1 << 24
# By tifffile's kind of series and letters: the axes of stage positions, tiles, rows and columns.
_POSITIONS = {"lsm": "MP", "ndtiff": "MPRJK"}
_BAD_XML = "OME-XML that is damaged, or does not fit the pixels, is ignored"
_TWO_UNITS = "Where the resolution tags contradict ImageJ's unit, the pixel size is the tags'"
_PREVIEWS = "Thumbnails and photographs of the slide are not kept"


def _opened(path: Path, xml: str | None) -> Any:
    """With the XML of a set, it reads the set's other files too.

    Micro-Manager's own index has no names or sizes, and its OME-XML has.
    """
    return tifffile.TiffFile(path, omexml=xml, _multifile=xml is not None, is_mmstack=False)


@dataclass(frozen=True)
class _Encoded:
    """Opens the file for each read, so that it can be sent to a worker and holds no handle."""

    path: Path
    xml: str | None
    series: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    level: int = 0

    def __getitem__(self, slices: Slices) -> Any:
        try:
            with _opened(self.path, self.xml) as file:
                series = file.series[self.series]
                if [span.stop - span.start for span in slices] == list(self.shape):
                    return series.asarray(level=self.level, maxworkers=1)
                with series.aszarr(level=self.level) as store:
                    return zarr().open_array(store, mode="r")[slices]
        except (ValueError, RuntimeError) as error:
            raise ValueError(f"its pixels cannot be decoded: {error}") from error


def read(path: Path) -> Contents:
    with _opened(path, None) as file:
        _check_header(file)
        names = [name for _, name, *_ in instruments.ndtiff_index(file)]
        if path.name in names and path.name != names[0]:
            raise BelongsElsewhereError(f"its planes are part of {names[0]}")
        with suppress(ElementTree.ParseError):  # it is then read as a plain TIFF, with a note
            if file.is_ome and (xml := ome_sets.own_xml(path, file.ome_metadata)):
                with _opened(path, xml) as whole:
                    return _contents(path, whole, xml)
        return _contents(path, file, None)


def _contents(path: Path, file: Any, xml: str | None) -> Contents:
    is_described = file.series[0].kind == "ome"
    described = ome_xml.read(file.ome_metadata) if is_described else []
    if xml and len(file.series) * is_described < len(described or [None]):
        raise ValueError("some of the planes that its header lists are missing")
    wanted = _without_previews(file.series)
    images: list[Image] = []
    for number, series in wanted.items():
        own = ome_xml.matching(described, series.name, number) if series.kind == "ome" else None
        has_gaps = _check_series(series, own.stored_planes if own else None)
        pixels: Sliceable = _Encoded(path, xml, number, series.shape, series.dtype)
        if xml is None and series.dataoffset is not None:
            stored = series.dtype.newbyteorder(file.byteorder)
            pixels = Raw(path, series.dataoffset, series.shape, stored).check()
        image = _plain(pixels, series, file)
        overviews = (
            _Encoded(path, xml, number, shape, series.dtype, level)
            for level, shape in enumerate(image.levels, 1)
        )
        image = replace(image, overviews=tuple(overviews))
        if own:
            image = ome_xml.applied(own, image)
        elif series.kind == "imagej":
            image = _from_imagej(file.imagej_metadata, series.keyframe, image)
        else:
            image = instruments.applied(file, image)
        notes = [_BAD_XML] * (file.is_ome and not is_described)
        notes += [_PREVIEWS] * (len(wanted) < len(file.series))
        image = replace(image, notes=(*image.notes, *notes, *[MISSING_PLANES] * has_gaps))
        apart = _POSITIONS.get(series.kind, "")
        images += image.by_position("".join(axis for axis in image.axes if axis in apart))
    return Contents(images, file.pages.first.tags.valueof(RECORD_TAG))


def _without_previews(every: list[Any]) -> dict[int, Any]:
    """Numbers the series, and leaves out thumbnails and photographs of the slide."""
    if every[0].kind in ("lsm", "svs", "qpi"):
        return {0: every[0]}
    largest = max(every, key=_area)
    return {n: series for n, series in enumerate(every) if not _is_preview(series, largest)}


def _area(series: Any) -> int:
    return int(series.keyframe.imagewidth * series.keyframe.imagelength)


def _is_preview(series: Any, image: Any) -> bool:
    """Whether it is one small page that is marked as a copy, or is coloured beside a gray image."""
    if series.kind == "ome" or len(series.pages) > 1 or 2 * _area(series) > _area(image):
        return False
    is_coloured = "S" in series.axes or series.keyframe.photometric == _PALETTE
    is_beside_gray = "S" not in image.axes and image.keyframe.photometric != _PALETTE
    return bool(series.keyframe.is_reduced or (is_coloured and is_beside_gray))


def _from_imagej(metadata: dict[str, Any], page: Any, image: Image) -> Image:
    """Its resolution is in the unit that its text names. SCIFIO's is in the tags' own."""
    unit = metadata.get("unit")
    found, tagged = _pixel_sizes(page, unit, metadata.get("yunit", unit)), image.sizes
    has_both = "ResolutionUnit" in page.tags and "X" in found.keys() & tagged.keys()
    if not (has_both and found["X"].is_known and f"{found['X']:.6}" != f"{tagged['X']:.6}"):
        return imagej.applied(metadata, found, image)
    image = imagej.applied(metadata, tagged, image)
    return replace(image, notes=(*image.notes, _TWO_UNITS))


def has_faulty_xml(path: Path) -> bool:
    """Whether it is an OME-TIFF with a character reference, for which Bio-Formats drops its XML."""
    with suppress(OSError, ValueError), _opened(path, None) as file:
        return bool(file.is_ome and "&#" in file.ome_metadata)
    return False


def _check_header(file: Any) -> None:
    """Before tifffile lists the planes that the header claims."""
    if not file.pages:
        raise ValueError("it is truncated: it has no page")
    page, size = file.pages.first, file.filehandle.size
    check_size(page.nbytes, size)
    stack = file.imagej_metadata or {}
    planes = prod(int(stack.get(key, 1)) for key in ("frames", "slices", "channels"))
    for image in re.findall(r"<(?:\w+:)?Pixels\b[^>]*", file.ome_metadata or ""):
        planes = max(planes, prod(map(int, re.findall(r"Size[ZCT]=.(\d+)", image))))
    if planes > _MOST_PLANES:
        raise ValueError(f"its header claims {planes:,} planes")
    if (claimed := int(stack.get("images", 1))) > 1 and page.is_final and not file.is_ome:
        Raw(
            Path(file.filehandle.path), page.dataoffsets[0], (claimed, *page.shape), page.dtype
        ).check()
        return
    file.filehandle.seek(file.pages.next_page_offset)
    link = file.filehandle.read(file.tiff.offsetsize)
    if len(link) < file.tiff.offsetsize or struct.unpack(file.tiff.offsetformat, link)[0]:
        raise ValueError(f"it is truncated or damaged after page {len(file.pages)}")


def _check_series(series: Any, listed: int | None) -> bool:
    """Returns whether it has gaps. Those are no damage if the header `listed` no plane there."""
    if series.dataoffset is not None:
        return False
    stored, pages = 0, [page for page in series.pages if page is not None]
    has_gaps = len(pages) < len(series.pages)
    if has_gaps and series.kind != "ndtiff" and len(pages) != listed:
        raise ValueError("some of the planes that its header lists are missing")
    for page in pages:
        segments = zip(page.dataoffsets, page.databytecounts, strict=True)
        if max(map(sum, segments)) > page.parent.filehandle.size:
            raise ValueError("it is truncated: some of its pixels lie beyond its end")
        stored += sum(page.databytecounts)
    check_size(series.nbytes, stored)
    if len(series.keyframe.dataoffsets) < prod(series.keyframe.chunked):
        raise ValueError(f"its header claims a shape of {series.shape}, and lists fewer pixels")
    return has_gaps


def _plain(pixels: Sliceable, series: Any, file: Any) -> Image:
    page, axes = series.keyframe, re.sub("[QI]", "?", series.axes)
    if series.kind == "shaped" and axes.endswith("SYX") and "axes" not in page.description:
        axes = axes.replace("S", "?")  # tifffile saves any three or four planes as colours
    has_resolution = "XResolution" in page.tags and "YResolution" in page.tags
    found = _pixel_sizes(page, *[_RESOLUTION_UNITS.get(page.resolutionunit)] * 2)
    is_printers = not all(size.is_microscopic for size in found.values())
    is_noted = (
        is_printers
        and found.get("X", Size(1, "")).unit
        and round(page.resolution[0]) not in USUAL_DOTS
    )
    has_table = page.photometric == _PALETTE or (
        series.kind == "imagej" and "ColorMap" in page.tags
    )
    native = {
        "flavour": series.kind if series.kind in ("ome", "imagej") else "plain",
        "is_big": file.is_bigtiff,
        "compression": int(page.compression),
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "photometric": int(page.photometric),
        "colormap": page.colormap if has_table else None,
        "resolution": [page.tags.valueof(f"{a}Resolution") for a in "XY"] if has_resolution else [],
        "resolutionunit": int(page.resolutionunit),
    }
    colours = _COLOURS.get(page.photometric, "rgb")
    notes = [PRINTERS_RESOLUTION] * bool(is_noted)
    notes += ["Lab colours are filtered as they are stored, with no regard to signs"] * (
        colours == "lab"
    )
    return Image(
        pixels,
        axes,
        {} if is_printers else {axis: in_micrometres(size) for axis, size in found.items()},
        levels=tuple(level.shape for level in series.levels[1:] if level.ndim == series.ndim),
        has_alpha=bool(page.extrasamples) and page.extrasamples[-1] in _ALPHAS,
        is_labels=page.photometric == _PALETTE
        and series.kind != "imagej"
        and not shows_intensities(page.colormap),
        colours=colours,
        described_by="tifffile's header"
        if series.kind == "shaped" and "axes" in page.description
        else "",
        notes=tuple(notes),
        native={"tiff": native},
    )


def _pixel_sizes(page: Any, x_unit: Any, y_unit: Any) -> Sizes:
    x, y = (page.tags.valueof(name, (0, 0)) for name in ("XResolution", "YResolution"))
    return sizes(X=Size.of(from_resolution(*x), x_unit), Y=Size.of(from_resolution(*y), y_unit))
