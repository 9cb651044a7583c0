"""Microscopes' own formats, through whichever bioio plugins are installed."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np

from morphchain.extras import require_reader
from morphchain.files.images import NOT_KEPT, Contents, Image
from morphchain.files.rearranged import Arranged, Taken
from morphchain.files.units import Size, sizes
from morphchain.tiling.boxes import Sliceable, Slices

# Those of the extra `formats`, with their plugins' modules.
KNOWN = {
    ".nd2": ("Nikon ND2", "bioio_nd2"),
    ".czi": ("Zeiss CZI", "bioio_czi"),
    ".lif": ("Leica LIF", "bioio_lif"),
}
# Some plugins claim these, but in a folder they are hardly ever images.
_DOCUMENTS = {".csv", ".htm", ".html", ".json", ".log", ".ome", ".pdf", ".txt", ".xml", ".zip"}
_JITTER = 1.05  # frames that are up to so much further apart count as on time


def can_read(suffix: str) -> bool:
    return suffix in KNOWN or (suffix not in _DOCUMENTS and suffix in _other_suffixes())


@cache
def _other_suffixes() -> set[str]:
    """Plugins are slow to import, so the known ones are left alone."""
    known = {module for _, module in KNOWN.values()}
    others = (point for point in entry_points(group="bioio.readers") if point.module not in known)
    names = (
        name for one in others for name in one.load().ReaderMetadata.get_supported_extensions()
    )
    return {"." + name.rpartition(".")[2].lower() for name in names}


def _opened(reader_type: Any, path: Path) -> Any:
    """With what two plugins need beyond their defaults."""
    if path.suffix.lower() == ".lif":  # or it reads a whole volume for any pixel of it
        return reader_type(path, chunk_dims="YXS")
    reader = reader_type(path)
    if reader_type.__module__.startswith("bioio_czi") and len(reader.scenes) == 1:
        from pylibCZIrw.czi import open_czi

        with open_czi(str(path)) as file:
            count = len(file.scenes_bounding_rectangle)
        if count > 1:  # it lists only the scenes that the XML names, and Zeiss's library names none
            reader._implementation._scenes = tuple(f"Image:{scene}" for scene in range(count))
    return reader


@dataclass(frozen=True)
class _Scene:
    """Opens the file for each read, so that it can be sent to a worker and holds no handle."""

    reader_type: Any
    path: Path
    scene: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, slices: Slices) -> Any:
        from bioio_base.reader import Reader

        try:
            reader = _opened(self.reader_type, self.path)
            reader.set_scene(self.scene)
            if len(self.shape) < len(reader.shape):
                return np.asarray(reader.mosaic_dask_data[slices].compute(scheduler="synchronous"))
            # A plugin that can read less than a chunk has its own form of this. The base class's
            # would load everything.
            if getattr(type(reader), "_read_indexed", None) is getattr(
                Reader, "_read_indexed", None
            ):
                return np.asarray(reader.dask_data[slices].compute(scheduler="synchronous"))
            order = reader.dims.order
            return reader.get_image_data(order, **dict(zip(order, slices, strict=True)))
        except Exception as error:  # each plugin has errors of its own
            raise ValueError(f"its pixels cannot be decoded: {error}") from error


@dataclass(frozen=True)
class _SidewaysScan:
    """A Leica scan in XZ, which bioio's plugin describes but cannot read."""

    path: Path
    scene: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, slices: Slices) -> Any:
        import liffile

        with liffile.LifFile(self.path) as file:
            try:
                pixels = file.images[self.scene].asarray(out="memmap")
            except ValueError as error:
                raise ValueError(f"it is damaged or truncated: {error}") from error
            return np.array(pixels.reshape(self.shape)[slices])


def read(path: Path) -> Contents:
    if known := KNOWN.get(path.suffix.lower()):
        require_reader(known[0], "bioio", known[1])
    from bioio import BioImage  # slow to import
    from bioio_base.exceptions import UnsupportedFileFormatError

    try:
        reader = _opened(type(BioImage(path, use_plugin_cache=True).reader), path)
        scenes = range(len(reader.scenes))
        return Contents([image for scene in scenes for image in _images(path, reader, scene)])
    except (UnsupportedFileFormatError, ValueError) as error:
        detail = shorten(f": {error}", 100) if isinstance(error, ValueError) else ""
        raise ValueError(f"it is damaged, or its reader cannot take it{detail}") from error


def _images(path: Path, reader: Any, scene: int) -> Iterator[Image]:
    reader.set_scene(scene)
    axes, suffix = reader.dims.order, path.suffix.lower()
    shape, notes = reader.shape, [NOT_KEPT.format("The instrument's settings")]
    if "M" in axes and shape[axes.index("M")] > 1:
        with suppress(NotImplementedError):  # each tile then becomes an image
            shape, axes = reader.mosaic_dask_data.shape, axes.replace("M", "")
            notes.append("A mosaic's tiles are put together by their positions, with no blending")
    pixels: Sliceable = _Scene(type(reader), path, scene, shape, np.dtype(reader.dtype))
    if suffix == ".lif":
        pixels = _if_sideways(path, scene, axes) or pixels
    if suffix == ".czi" and "S" in axes:  # blue comes first there
        pixels = Taken(pixels, axes.index("S"), (2, 1, 0))
    lengths = {
        a: Size.of(_rounded(size), "um")
        for a, size in reader.physical_pixel_sizes._asdict().items()
    }
    names = tuple(map(str, reader.channel_names or ()))
    image = Image(
        pixels,
        axes,
        sizes(T=Size.of(_seconds_a_frame(reader, suffix), "s"), **lengths),
        name=str(reader.scenes[scene]),
        described_by=f"the file's header, by {type(reader).__module__.partition('.')[0]}",
        notes=tuple(notes),
    )
    image = replace(image, channels=names if len(names) == image.extent("C") else ())
    for axis in (axis for axis in "TCZ" if axis in axes and image.extent(axis) == 1):
        image = image.at(axis, 0)
    return image.by_position("".join(axis for axis in axes if axis not in "TCZYXS"))


def _rounded(size: float | None) -> float | None:
    """Without the noise of a change from metres."""
    return size and float(f"{size:.12g}")


def _seconds_a_frame(reader: Any, suffix: str) -> float | None:
    """An ND2's interval is the one that was asked for, which the camera may not have kept."""
    asked = None if reader.time_interval is None else float(reader.time_interval.total_seconds())
    if asked is not None and suffix != ".nd2":
        return asked
    times = reader.xarray_dask_data.coords.get("T") if "T" in reader.dims.order else None
    if times is None or times.dtype.kind != "f" or times.size < 2:
        return asked
    kept = float(np.median(np.diff(times))) / (1000 if suffix == ".nd2" else 1)  # Nikon's are in ms
    return asked if asked and kept < asked * _JITTER else _rounded(kept)


def _if_sideways(path: Path, scene: int, axes: str) -> Sliceable | None:
    import liffile

    with liffile.LifFile(path) as file:
        own, dtype = dict(file.images[scene].sizes), file.images[scene].dtype
    if [axis for axis in own if axis != "S"][-2:] == ["Y", "X"]:
        return None
    if not set(own) <= set(axes):
        raise ValueError(f"it has the axes {', '.join(own)}, and those read are {', '.join(axes)}")
    order = [*(axis for axis in axes if axis not in own), *own]
    scan = _SidewaysScan(path, scene, tuple(own.get(axis, 1) for axis in order), dtype)
    return Arranged(scan, tuple(map(order.index, axes)))
