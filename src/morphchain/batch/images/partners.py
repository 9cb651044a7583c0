"""Labels that another program has made, each in a file beside its image."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.files import formats
from morphchain.files.images import Contents, Image
from morphchain.files.pixels.rearranged import Rearranged
from morphchain.tiling.boxes import Slices
from morphchain.tiling.deferred import Computed

_NAME = "{name}"
_LABELS = np.dtype(np.int32)


class Partners:
    """Such as `{name}_cp_masks.tif` or `../masks/{name}.png`, from the image's folder."""

    def __init__(self, pattern: str) -> None:
        self._pattern = pattern.replace("\\", "/")
        if _NAME not in pattern or re.search("[{}]", pattern.replace(_NAME, "")):
            raise ValueError(
                f'labels must be a pattern such as "{_NAME}_cp_masks.tif", not {pattern!r}'
            )

    def of(self, image: Path, is_stack: bool = False) -> Path:
        """Of `a.ome.tif`, some programs take the name to be `a.ome`, and others `a`."""
        stem = image.name if is_stack else image.stem
        names = dict.fromkeys([re.sub(r"\.(ome|nii)$", "", stem, flags=re.I), stem])
        paths = [
            image.parent / Path(self._pattern.replace(_NAME, one)).expanduser() for one in names
        ]
        return next(filter(Path.exists, paths), paths[0])

    def may_hold_labels(self, file: Path) -> bool:
        """By its name alone, so that labels whose image is missing are not taken for an image."""
        parts = self._pattern.split("/")
        if (
            ".." in parts
            or Path(self._pattern).is_absolute()
            or re.fullmatch(r"\{name\}(\.\w+)+", self._pattern)
        ):
            return False
        expression = "[^/]+".join(map(re.escape, self._pattern.removeprefix("./").split(_NAME)))
        return bool(re.search(f"/{expression}$", file.absolute().as_posix(), re.I))


def with_labels(contents: Contents, source: Path, path: Path) -> Contents:
    """Each image gets those of the same place in that file."""
    if not path.exists():
        raise ValueError(f"the labels of {source.name} are missing: there is no {path}")
    try:
        found = formats.read(path).images
    except ValueError as error:
        raise ValueError(f"the labels of {source.name}, {path.name}: {error}") from None
    if len(found) != len(contents.images):
        counts = f"{len(contents.images)} images, but its labels {path.name} have {len(found)}"
        raise ValueError(f"{source.name} has {counts}")
    named = (replace(one, name=path.name) for one in found)
    images = [
        replace(a, labels=(source.name, b)) for a, b in zip(contents.images, named, strict=True)
    ]
    return contents._replace(images=images)


def in_place_of(channel: Image) -> Image:
    """The labels, with the axes and the pixel size of one channel of their image."""
    assert channel.labels
    (source, labels), shape = channel.labels, channel.pixels.shape
    if [n for n in labels.pixels.shape if n > 1] != [n for n in shape if n > 1]:
        own, other = (
            "x".join(str(n) for n in one if n > 1) for one in (shape, labels.pixels.shape)
        )
        raise ValueError(f"{source} has {own} pixels, but its labels {labels.name} have {other}")
    pixels = Computed(_Reshaped(labels.pixels, shape), partial(_numbers, labels.name), _LABELS)
    return replace(channel, pixels=pixels, is_labels=True, is_mask=True, gray_levels=None)


def _numbers(file: str, pixels: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(invalid="ignore"):
        numbers = pixels.astype(_LABELS)
    if (numbers != pixels).any():
        raise ValueError(f"{file} holds no labels: its values are not all whole numbers below 2³¹")
    return np.maximum(numbers, 0)  # some programs mark the background with -1


@dataclass(frozen=True, eq=False)
class _Reshaped(Rearranged):
    """With other axes of one pixel."""

    shape: tuple[int, ...]

    def __getitem__(self, slices: Slices) -> Any:
        long = (span for span, size in zip(slices, self.shape, strict=True) if size > 1)
        own = tuple(next(long) if size > 1 else slice(0, 1) for size in self.source.shape)
        return np.reshape(self.source[own], [span.stop - span.start for span in slices])
