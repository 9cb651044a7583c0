"""Nikon's ND2, and any other format for which a bioio plugin is installed."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np

from morphchain.files.images import MOSAIC, Contents, Image
from morphchain.files.units import Size, sizes
from morphchain.files.vendors.series import rounded, series_of
from morphchain.tiling.boxes import Slices

# Plugins are slow to import, so those whose suffixes we know are left alone.
_KNOWN_PLUGINS = "bioio_nd2", "bioio_czi", "bioio_lif"
# Some plugins claim these, but in a folder they are hardly ever images.
_DOCUMENTS = {".csv", ".htm", ".html", ".json", ".log", ".ome", ".pdf", ".txt", ".xml", ".zip"}
_JITTER = 1.05  # frames that are up to so much further apart count as on time


def can_read(suffix: str) -> bool:
    return suffix not in _DOCUMENTS and suffix in _other_suffixes()


@cache
def _other_suffixes() -> set[str]:
    others = (
        one for one in entry_points(group="bioio.readers") if one.module not in _KNOWN_PLUGINS
    )
    names = (
        name for one in others for name in one.load().ReaderMetadata.get_supported_extensions()
    )
    return {"." + name.rpartition(".")[2].lower() for name in names}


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
            reader = self.reader_type(self.path)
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


def read(path: Path) -> Contents:
    from bioio import BioImage  # slow to import
    from bioio_base.exceptions import UnsupportedFileFormatError

    try:
        reader = type(BioImage(path, use_plugin_cache=True).reader)(path)
        scenes = range(len(reader.scenes))
        return Contents([image for scene in scenes for image in _images(path, reader, scene)])
    except (UnsupportedFileFormatError, ValueError) as error:
        detail = shorten(f": {error}", 100) if isinstance(error, ValueError) else ""
        raise ValueError(f"it is damaged, or its reader cannot take it{detail}") from error


def _images(path: Path, reader: Any, scene: int) -> Iterator[Image]:
    reader.set_scene(scene)
    axes, shape, notes, suffix = reader.dims.order, reader.shape, [], path.suffix.lower()
    if "M" in axes and shape[axes.index("M")] > 1:
        with suppress(NotImplementedError):  # each tile then becomes an image
            shape, axes = reader.mosaic_dask_data.shape, axes.replace("M", "")
            notes.append(MOSAIC)
    known = _calibrated_axes(path) if suffix == ".nd2" else "ZYX"
    lengths = {a: Size.of(rounded(getattr(reader.physical_pixel_sizes, a)), "um") for a in known}
    return series_of(
        Image(
            _Scene(type(reader), path, scene, shape, np.dtype(reader.dtype)),
            axes,
            sizes(T=Size.of(_seconds_a_frame(reader, suffix), "s"), **lengths),
            tuple(map(str, reader.channel_names or ())),
            str(reader.scenes[scene]),
            described_by=f"the file's header, by {type(reader).__module__.partition('.')[0]}",
            notes=tuple(notes),
        )
    )


def _calibrated_axes(path: Path) -> str:
    """The reader of ND2 says 1 µm for the others."""
    from nd2 import ND2File

    with ND2File(path) as file:
        channels = file.metadata.channels
        x, y, z = channels[0].volume.axesCalibrated if channels else (False,) * 3
        z = z or (file.is_legacy and file.voxel_size().z != 1)
    return "Z" * bool(z) + "Y" * bool(y) + "X" * bool(x)


def _seconds_a_frame(reader: Any, suffix: str) -> float | None:
    """An ND2's interval is the one that was asked for, which the camera may not have kept."""
    asked = None if reader.time_interval is None else float(reader.time_interval.total_seconds())
    if asked is not None and suffix != ".nd2":
        return asked
    times = reader.xarray_dask_data.coords.get("T") if "T" in reader.dims.order else None
    if times is None or times.dtype.kind != "f" or times.size < 2:
        return asked
    kept = float(np.median(np.diff(times))) / (1000 if suffix == ".nd2" else 1)  # Nikon's are in ms
    return asked if asked and kept < asked * _JITTER else rounded(kept)
