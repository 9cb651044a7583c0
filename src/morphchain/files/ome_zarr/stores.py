"""Zarr arrays that tasks on any machine read and write tile by tile."""

import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from itertools import product
from math import prod
from operator import mul
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from morphchain.files.disk.flushing import flush, flush_all
from morphchain.files.images import Image
from morphchain.tiling.boxes import Box, Sliceable, Slices
from morphchain.tiling.sizes import padded_size

_CHUNK_BYTES = 2 << 20
_LITTER = re.compile(r"\.ds_store|\._.*|(eh)?thumbs\.db|desktop\.ini|\.directory", re.I)


@cache
def zarr() -> Any:
    """The library, which is slow to import and which a folder of TIFFs does not need."""
    # MoBIE writes such a list. Zarr reads it rightly, and its users can do nothing about it.
    warnings.filterwarnings("ignore", "Found an empty list of filters")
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

    def flush(self, box: Box) -> None:
        """The files that hold a box, and the folders that name them."""
        key_of = zarr().open_array(self.path, mode="r").metadata.encode_chunk_key
        spans = zip(box, self.unit, strict=True)
        places = product(*(range(span.start // n, -(-span.stop // n)) for span, n in spans))
        files = [file for place in places if (file := self.path / key_of(place)).exists()]
        folders = {
            folder for file in files for folder in file.parents if folder.is_relative_to(self.path)
        }
        flush([*files, *folders])


class Arrays(NamedTuple):
    """Makes arrays whose files fit in a tile, or finds those that a killed job made."""

    resumes: bool = False
    reach: Mapping[str, int] = {}  # of a tile's halo, by axis
    most_pixels: int = 1 << 25  # of a file with that halo

    def array(
        self, root: Path, group: Any, name: str, image: Image, shape: tuple[int, ...], **layout: Any
    ) -> Stored:
        if self.resumes:
            return Stored.of(root, group[name])
        dtype, reach = (
            _for_zarr(image.pixels.dtype),
            [self.reach.get(axis, 0) for axis in image.axes],
        )

        def held(units: Sequence[int], unit: Sequence[int]) -> int:
            return padded_size(list(map(mul, units, unit)), reach, shape)

        wished = list(map(min, layout.pop("chunks", None) or _flat(image, shape), shape))
        chunks = _halved(wished, partial(held, unit=[1] * len(shape)), self.most_pixels)
        if shards := layout.pop("shards", None):
            counts = [max(a // b, 1) for a, b in zip(shards, chunks, strict=True)]
            counts = _halved(counts, partial(held, unit=chunks), self.most_pixels)
            shards = tuple(map(mul, counts, chunks))
        sizes = {"shape": shape, "chunks": tuple(chunks), "shards": shards}
        return Stored.of(root, group.create_array(name, dtype=dtype, **sizes, **layout))


def _flat(image: Image, shape: tuple[int, ...]) -> list[int]:
    """Chunks of few planes, since both viewers and TIFF take a plane at a time."""
    room, sizes = (
        _CHUNK_BYTES // image.pixels.dtype.itemsize,
        list(zip(image.axes, shape, strict=True)),
    )
    plane = _halved([size if axis in "YXS" else 1 for axis, size in sizes], prod, room)
    depth = room // prod(plane)
    return [depth if axis == "Z" else n for axis, n in zip(image.axes, plane, strict=True)]


def _halved(sizes: list[int], held: Callable[[list[int]], int], room: int) -> list[int]:
    """One side after another, each time the one that saves most, until they fit."""
    while held(sizes) > room and max(sizes) > 1:
        halves = ([*sizes[:a], -(-n // 2), *sizes[a + 1 :]] for a, n in enumerate(sizes) if n > 1)
        sizes = min(halves, key=lambda half: (held(half), max(half)))
    return sizes


def scratch(path: Path, images: list[Image], _: Any, __: Any, arrays: Arrays) -> list[list[Stored]]:
    """Holds the tiles for a format that must be written in order."""
    group = zarr().open_group(path, mode="a")
    return [
        [
            arrays.array(path, group, f"{number}-{level}", image, shape, compressors=_quick())
            for level, shape in enumerate([image.pixels.shape, *image.levels])
        ]
        for number, image in enumerate(images)
    ]


def between_steps(path: Path, like: Sliceable, item: list[int], pixels: int) -> Stored:
    """For a step's result, new or as a killed job left it. Its files divide that item."""
    if not (path / "zarr.json").exists():
        chunks = _halved(item, prod, max(min(pixels // 8, _CHUNK_BYTES // 2), 1))
        zarr().create_array(
            path, shape=like.shape, dtype=_for_zarr(like.dtype), chunks=chunks, compressors=_quick()
        )
        flush_all(path)
    return Stored.of(path, zarr().open_array(path, mode="r"))


def _for_zarr(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """NumPy has two types of some sizes, such as C's long and long long, and Zarr knows one."""
    return np.dtype(dtype.str)


def _quick() -> Any:
    return zarr().codecs.BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")


def tidy(path: Path) -> None:
    """Zarr writes each chunk under another name first, and a kill leaves those behind."""
    for leftover in path.rglob("*.partial"):
        leftover.unlink()


def files_under(folder: Path) -> list[Path]:
    """Without those that a file browser leaves behind."""
    paths = (Path(root, name) for root, _, names in os.walk(folder) for name in names)
    return [path for path in paths if not _LITTER.fullmatch(path.name)]
