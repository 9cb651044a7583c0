"""Reads the files of one field as one image."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from morphchain.files.images import Contents, Image
from morphchain.files.plates import instruments, markers
from morphchain.files.plates.fields import Stack
from morphchain.files.units import Size, in_micrometres, sizes
from morphchain.tiling.boxes import Sliceable, Slices

_FROM_COLOURS = "A channel that was saved in colour is taken by its brightest colour"


@dataclass(frozen=True, eq=False)
class _Stacked:
    members: tuple[Sliceable, ...]
    counts: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.counts, *self.members[0].shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*{member.dtype for member in self.members})

    def __getitem__(self, slices: Slices) -> Any:
        outer = slices[: len(self.counts)]
        inner = slices[len(self.counts) :]
        numbers = np.arange(len(self.members)).reshape(self.counts)[outer]
        pixels = np.empty([span.stop - span.start for span in slices], self.dtype)
        for place, number in np.ndenumerate(numbers):
            pixels[place] = self.members[number][inner]
        return pixels


@dataclass(frozen=True, eq=False)
class _Member:
    """Names its file in an error."""

    path: Path
    pixels: Sliceable

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.pixels.dtype

    def __getitem__(self, slices: Slices) -> Any:
        return _naming(self.path, lambda _: self.pixels[slices])


def _naming(path: Path, function: Callable[[Path], Any]) -> Any:
    try:
        return function(path)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error


def read(stack: Stack, read_file: Callable[[Path], Contents]) -> Contents:
    if stack.problem:
        raise ValueError(stack.problem)
    values = dict(stack.values)
    counts = tuple(map(len, values.values()))
    images = {path: _member(stack, path, read_file) for path in dict.fromkeys(stack.files)}
    files = np.reshape(np.array(stack.files, object), counts)
    channels = np.moveaxis(files, list(values).index("C"), 0) if "C" in values else files[None]
    channels = channels.reshape(len(channels), -1)
    first = images[stack.files[0]]
    for paths in channels:
        _check_alike({path: images[path] for path in paths}, stack.files[0], first)
    names = _names(stack, [images[paths[0]] for paths in channels])
    has_channels_within = first.extent("C") > 1
    depth = None
    if "Z" in values and "Z" not in first.sizes:
        depth = _z_step(
            [[images[path].focus for path in planes] for planes in files.reshape(-1, counts[-1])]
        )
    image = replace(
        first,
        pixels=_Stacked(tuple(_Member(path, images[path].pixels) for path in stack.files), counts),
        axes="".join(values) + first.axes,
        sizes=first.sizes | sizes(Z=depth),
        channels=first.channels if has_channels_within else names,
        spellings=() if has_channels_within or not all(stack.spellings) else stack.spellings,
        joined="".join(values),
        place=stack.address.place._replace(times=values.get("T", ())),
        name=stack.address.field.name,
        notes=(*first.notes, *stack.notes),
        levels=(),
        overviews=(),
        described_by=f"the files' names, and {first.described_by or 'the first file'}",
        native={key: facts for key, facts in first.native.items() if key == "tiff"},
    )
    return Contents([image])


def _member(stack: Stack, path: Path, read_file: Callable[[Path], Contents]) -> Image:
    """Reads a file's header, and adds what the instrument's index says of it."""
    contents: Contents = _naming(path, read_file)
    image, *others = contents.images
    axes = dict(stack.values).keys()
    if others or axes & set(image.axes):
        raise ValueError(f"{path.name} is a stack or a series of its own: {image}")
    if stack.address.instrument and "C" in axes and image.extent("S") > 1:
        colours = image.with_channels("S", tuple(range(image.extent("S") - image.has_alpha)))
        gray = colours.projected("S", "max").at("S", 0).noting(_FROM_COLOURS)
        image = replace(gray, has_alpha=False, taken=None)
    facts = instruments.index_facts(stack.address, path)
    return replace(
        image,
        channels=image.channels or tuple(filter(None, [facts.channel])),
        sizes=image.sizes | {axis: in_micrometres(size) for axis, size in facts.sizes.items()},
        focus=image.focus if facts.focus is None else facts.focus,
    )


def _check_alike(channel: dict[Path, Image], first_file: Path, first: Image) -> None:
    """All files have one shape, and those of one channel have one dtype."""
    (like_file, like), *_ = channel.items()
    for path, image in channel.items():
        if (image.axes, image.pixels.shape) != (first.axes, first.pixels.shape):
            raise ValueError(
                f"{path.name} is {image}, but {first_file.name} is {first}. See --exclude"
            )
        if image.pixels.dtype != like.pixels.dtype:
            raise ValueError(f"{path.name} is {image}, but {like_file.name} is {like}")


def _names(stack: Stack, firsts: Sequence[Image]) -> tuple[str, ...]:
    """Names the channels as the files' names do, or their headers where those only count."""
    headers = [image.channels[0] if len(image.channels) == 1 else "" for image in firsts]
    if not stack.address.instrument:
        numbers = dict(stack.values).get("C", ())
        if not all(map(str.isdigit, numbers)):
            return numbers
        return tuple(headers) if all(headers) else ()
    names = []
    for spelling, header in zip(stack.spellings, headers, strict=True):
        is_telling = header and headers.count(header) == 1 and markers.only_counts(spelling)
        names.append(header if is_telling else spelling or header)
    return tuple(names) if all(names) else ()


def _z_step(stacks: Sequence[Sequence[float | None]]) -> Size | None:
    """Gives the distance between planes, from the first stack whose files say where each was."""
    for heights in stacks:
        known = [height for height in heights if height is not None]
        if len(known) == len(heights) > 1 and (
            step := abs(known[-1] - known[0]) / (len(known) - 1)
        ):
            return Size.of(f"{step:.4g}", "um")
    return None
