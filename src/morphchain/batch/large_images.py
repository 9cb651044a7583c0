"""An input that is too large to take at once: tile by tile, with a journal for a rerun."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import Any

from morphchain.batch import drafts
from morphchain.batch.pools import TaskPool
from morphchain.batch.processing import Process
from morphchain.batch.tasks import TILE_BYTES, Work, at_once
from morphchain.files import stores
from morphchain.files.flushing import flush_all
from morphchain.files.images import Image
from morphchain.files.rearranged import Reduced
from morphchain.pipelines.tiled_results import OtsuTiling, measuring_passes, reach_of
from morphchain.tiling.boxes import Box, Sliceable, read, tiles, whole
from morphchain.tiling.sizes import padded_size, tile_for

_SMALLEST_SIDE = 16
_LEEWAY = 4  # where the halo alone is large, so that files need not be tiny
_BYTES_A_REDUCED_PIXEL = 16
_ASSEMBLY = 0.25  # the time to copy the tiles into one file, over that to compute them


class NoRoomError(ValueError):
    """The job was given too little memory."""


class LargeImage:
    def __init__(self, work: Work, pool: TaskPool, advance: Callable[[float], None]) -> None:
        """`advance` hears, after every task, what share of the input that was."""
        self._work, self._pool, self._advance = work, pool, advance
        self._folder = drafts.tile_folder_of(work.target, json.dumps(work.record))
        self._journal = self._folder / "journal"
        self._done: set[str] = set()
        self._wanted = min(pool.share(pool.slots)[1], TILE_BYTES)
        shapes = (s for image in work.outlines for s in (image.pixels.shape, *image.levels))
        # How many pixels are read in all, which progress is a share of.
        self._pixels = sum(map(prod, shapes)) * (1 if work.format.takes_tiles else 1 + _ASSEMBLY)
        for process in work.processes:
            passes = measuring_passes(
                process.groups, process.image.pixels, self._wanted // process.bytes_a_pixel
            )
            self._pixels += (passes + process.measures_foreground) * prod(
                process.image.pixels.shape
            )

    def run(self) -> None:
        work = self._work
        if work.format.needs_whole:
            self._check_room(work.bytes_needed, "PNG and JPEG cannot be taken in tiles: it")
            self._alone(partial(at_once, self._pool.threads))
            return
        try:
            pyramids = self._stores()
            for number, (process, arrays) in enumerate(zip(work.processes, pyramids, strict=True)):
                self._fill(number, process, arrays)
            if work.format.takes_tiles:
                with drafts.writing(work.target):
                    stores.tidy(self._folder / "store")
                    drafts.publish(self._folder / "store", work.target, work.overwrite)
            else:
                self._alone(partial(Work.write, pyramids=[list(arrays) for arrays in pyramids]))
        except ValueError as error:  # of the input, which a rerun would meet again
            has_tiles = self._journal.exists() and self._journal.stat().st_size
            if not (isinstance(error, NoRoomError) and has_tiles):
                drafts.remove(self._folder)
            raise
        drafts.remove(self._folder)

    def _alone(self, task: Callable[[Work], None]) -> None:
        self._pool.executor.submit(task, self._work).result()

    def _stores(self) -> list[list[stores.Stored]]:
        """The output itself if it is Zarr, and else a store to copy it from."""
        work, path = self._work, self._folder / "store"
        resumes = self._journal.exists() and path.exists()
        if resumes:
            self._done.update(self._journal.read_text("ascii", "replace").split("\n")[:-1])
        arrays = stores.Arrays(resumes, *self._room_for_a_file())
        with drafts.writing(work.target):
            if not resumes:
                drafts.remove(self._folder)
                self._folder.mkdir(parents=True)
            pyramids = work.format.create(
                path, work.outlines, work.record, work.contents.native, arrays
            )
            if not resumes:
                flush_all(path)
                self._journal.touch()
        return pyramids

    def _room_for_a_file(self) -> tuple[dict[str, int], int]:
        """The halos, and how many pixels one of the store's files may hold with them."""
        weight = max(process.bytes_a_pixel for process in self._work.processes)
        reaches: dict[str, int] = {}
        least = 0
        for process in self._work.processes:
            axes, shape = process.image.axes, process.image.pixels.shape
            reach = reach_of(process.groups, shape, wanted := self._wanted // weight)
            smallest = [_SMALLEST_SIDE if axis in "YX" else 1 for axis in axes]
            least = max(least, padded_size(smallest, reach, shape))
            self._check_room(least * weight, _what_needs_most(process, wanted))
            reaches |= {a: max(far, reaches.get(a, 0)) for a, far in zip(axes, reach, strict=True)}
        return reaches, min(max(wanted, _LEEWAY * least), self._pool.memory // weight)

    def _fill(self, number: int, process: Process, arrays: Sequence[stores.Stored]) -> None:
        shape, weight = process.image.pixels.shape, process.bytes_a_pixel
        wanted = max(self._wanted // weight, 1)
        reach = reach_of(process.groups, shape, wanted)
        outline = self._work.outlines[number]
        places = _places(process.image, outline)
        unit = [arrays[0].unit[places.index(axis)] for axis in range(len(shape))]
        tile = tile_for(shape, reach, unit, wanted, self._pool.memory // weight)
        needed = padded_size(tile, reach, shape) * weight
        self._check_room(needed, _what_needs_most(process, wanted))
        tasks = self._pool.memory // max(needed, 1)

        def map_tiles(task: Callable[[Box], Any], within: Box) -> Iterator[Any]:
            for box, result in self._each(task, list(tiles(within, tile)), tasks):
                self._advance(prod(map(len, box)) / self._pixels)
                yield result

        result = process.result(self._pool.share(tasks)[0], OtsuTiling(map_tiles, wanted))
        pixels = self._work.format.fitted(result).pixels
        self._store(f"{number} 0", pixels, arrays[0], [tile[axis] for axis in places], tasks)
        for level, (larger, array) in enumerate(pairwise(arrays), 1):
            reduced = Reduced(larger, array.shape, not outline.is_labels)
            room = self._wanted // _BYTES_A_REDUCED_PIXEL * prod(array.shape) // prod(larger.shape)
            tile = tile_for(array.shape, [0] * len(shape), array.unit, room + 1, room + 1)
            self._store(f"{number} {level}", reduced, array, tile, self._pool.slots)

    def _check_room(self, needed: int, what: str) -> None:
        if needed > self._pool.memory:
            sizes = f"{needed / 1e6:,.3g} MB, and may use {self._pool.memory / 1e6:,.3g} MB"
            raise NoRoomError(f"{what} needs {sizes}. Allow more with --memory")

    def _store(
        self, name: str, pixels: Sliceable, array: stores.Stored, tile: Sequence[int], tasks: int
    ) -> None:
        boxes = list(tiles(whole(array), tile))
        share = prod(array.shape) / self._pixels / len(boxes)
        left = [box for box in boxes if _line(name, box) not in self._done]
        self._advance(share * (len(boxes) - len(left)))
        for box, _ in self._each(partial(_copy, pixels, array, self._work.target), left, tasks):
            with drafts.writing(self._work.target), self._journal.open("a", 1, "ascii") as journal:
                print(_line(name, box), file=journal)
            self._advance(share)

    def _each(
        self, task: Callable[[Box], Any], boxes: list[Box], tasks: int
    ) -> Iterator[tuple[Box, Any]]:
        with closing(self._pool.each(task, boxes, tasks)) as ended:
            for box, future in ended:
                yield box, future.result()


def _places(image: Image, outline: Image) -> list[int]:
    """Where each axis of the output is in the input. A format may call samples channels."""
    renamed = "".join(set(image.axes) - set(outline.axes))
    return [image.axes.index(axis if axis in image.axes else renamed) for axis in outline.axes]


def _what_needs_most(process: Process, wanted: int) -> str:
    shape = process.image.pixels.shape
    for step, group in zip(process.settings.pipeline, process.groups, strict=True):
        if step.is_global and any(reach_of([group], shape, wanted)):
            return f"{step} must see each plane or volume whole, so it"
    return "the smallest tile with its halo"


def _line(name: str, box: Box) -> str:
    return " ".join([name, *(f"{span.start}:{span.stop}" for span in box)])


def _copy(pixels: Sliceable, array: stores.Stored, target: Path, box: Box) -> None:
    """It is on the disk before the journal says so."""
    tile = read(pixels, box)
    with drafts.writing(target):
        array.write(box, tile)
        array.flush(box)
