"""Zarr arrays that tasks on any machine read and write tile by tile."""

from dataclasses import dataclass
from importlib import import_module
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from morphchain.batch.images import Image
from morphchain.engines.boxes import Box
from morphchain.pipelines.pieces import Slices

_CHUNK_BYTES = 2 << 20


def zarr() -> Any:
    """The library, which is slow to import and which a folder of TIFFs does not need."""
    return import_module("zarr")


@dataclass(frozen=True)
class Stored:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    unit: tuple[int, ...]  # the pixels of one file, which no two tasks may share

    @classmethod
    def of(cls, root: Path, array: Any) -> "Stored":
        dtype = np.dtype(array.dtype).newbyteorder("=")
        return cls(root / array.path, array.shape, dtype, array.shards or array.chunks)

    def __getitem__(self, slices: Slices) -> Any:
        try:
            return zarr().open_array(self.path, mode="r")[slices]
        except (ValueError, RuntimeError, EOFError) as error:
            raise ValueError(f"a chunk of {self.path.name!r} cannot be decoded: {error}") from error

    def write(self, box: Box, pixels: Any) -> None:
        # Zarr's own search for empty chunks takes as long as compressing them.
        with_empty = {"write_empty_chunks": bool(pixels.any())}
        array = zarr().open_array(self.path, mode="r+").with_config(with_empty)
        array[*(slice(span.start, span.stop) for span in box)] = pixels


class Arrays(NamedTuple):
    """Makes arrays with files of a limited size, or finds those that a killed job made."""

    resumes: bool = False
    most_pixels: int = 1 << 25

    def array(
        self, root: Path, group: Any, name: str, image: Image, shape: tuple[int, ...], **layout: Any
    ) -> Stored:
        if self.resumes:
            return Stored.of(root, group[name])
        dtype, room = image.pixels.dtype, self.most_pixels
        spatial = [n if axis in "ZYXS" else 1 for axis, n in zip(image.axes, shape, strict=True)]
        fresh = _flat(spatial, min(room, _CHUNK_BYTES // dtype.itemsize))
        chunks = _within(layout.pop("chunks", None) or fresh, shape, room)
        if shards := layout.pop("shards", None):
            counts = [max(a // b, 1) for a, b in zip(shards, chunks, strict=True)]
            counts = _within(counts, counts, room // prod(chunks))
            shards = [count * size for count, size in zip(counts, chunks, strict=True)]
        sizes = {"shape": shape, "chunks": tuple(chunks), "shards": shards and tuple(shards)}
        return Stored.of(root, group.create_array(name, dtype=dtype, **sizes, **layout))


def _flat(shape: list[int], room: int) -> list[int]:
    """Chunks of few planes, since both viewers and TIFF take a plane at a time."""
    plane = shape[-3:] if shape[-1] <= 4 else shape[-2:]
    plane = _within(plane, plane, room)
    outer = shape[: -len(plane)]
    return [*_within(outer, outer, room // prod(plane)), *plane]


def _within(sizes: Any, shape: Any, room: int) -> list[int]:
    """The longest side is halved until they fit."""
    fitted = list(map(min, sizes, shape))
    while prod(fitted) > max(room, 1):
        longest = fitted.index(max(fitted))
        fitted[longest] = -(-fitted[longest] // 2)
    return fitted


def scratch(path: Path, images: list[Image], _: Any, __: Any, arrays: Arrays) -> list[list[Stored]]:
    """Holds the tiles for a format that must be written in order."""
    group = zarr().open_group(path, mode="a")
    quick = zarr().codecs.BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")
    return [
        [
            arrays.array(path, group, f"{number}-{level}", image, shape, compressors=quick)
            for level, shape in enumerate([image.pixels.shape, *image.levels])
        ]
        for number, image in enumerate(images)
    ]


def tidy(path: Path) -> None:
    """Zarr writes each chunk under another name first, and a kill leaves those behind."""
    for leftover in path.rglob("*.partial"):
        leftover.unlink()
