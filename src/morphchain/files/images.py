"""An image as any format holds it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from morphchain.files.pixels.rearranged import Arranged, Indexed, Projected, Taken
from morphchain.files.units import Sizes
from morphchain.tiling.boxes import Sliceable
from morphchain.tiling.deferred import Computed

# No codec does better on an image that holds anything.
_BEST_COMPRESSION = 1 << 16
# Notes that several formats give.
NOT_KEPT = "{} are not kept"
MOSAIC = "A mosaic's tiles are put together by their positions, with no blending"
MISSING_PLANES = "Planes that were never acquired are filled with 0"
# ImageJ may label a channel by its file, and then no two images would agree in their channels.
_NO_CHANNELS_NAME = re.compile(r"^\d*$|^c:\d|\.(tiff?|png|jpe?g|nd2|czi|lif|lsm)\b", re.IGNORECASE)

_FEWEST_GRAYS = 16
_STEEPEST_RAMP = 0.2  # of the range of a palette, from one colour to the next


class Levels(NamedTuple):
    """A pixel stands for `offset + slope * pixel`."""

    offset: float
    slope: float


class Place(NamedTuple):
    """Where an image is in an experiment. What is unknown is empty."""

    plate: str = ""
    well: str = ""
    site: str = ""
    times: tuple[str, ...] = ()  # its time points, as the files' names have them


@dataclass(frozen=True)
class Image:
    pixels: Sliceable
    axes: str  # "?" for one that the file does not name
    sizes: Sizes = field(default_factory=dict)
    channels: tuple[str, ...] = ()  # their names, if any has one
    name: str = ""
    levels: tuple[tuple[int, ...], ...] = ()  # the shapes of a pyramid's smaller levels
    overviews: tuple[Sliceable, ...] = ()  # those levels as the file has them, for a viewer
    has_alpha: bool = False  # the last sample is opacity
    is_labels: bool = False  # so its values are never averaged
    is_mask: bool = False  # or labels, made from other pixels whose colours no longer apply
    keeps_numbers: bool = True  # a label still stands for the object that it did in the file
    was_bits: bool = False  # the file has one bit a pixel
    taken: tuple[int, ...] | None = None  # the file's channels that are left
    colours: str = "rgb"  # what its samples are: also "cmyk", "lab" or "gray"
    gray_levels: Levels | None = None
    described_by: str = ""  # the header that names its axes, sizes and channels
    notes: tuple[str, ...] = ()  # what was assumed, overridden or dropped, alike for all files
    only_in: dict[str, str] = field(default_factory=dict)  # the native things that users would miss
    labels: "tuple[str, Image] | None" = (
        None  # its file's name, and another program's labels for it
    )
    spellings: tuple[str, ...] = ()  # the channels as the files' names have them, such as w2
    is_named_by_user: bool = False  # so any name of a channel is one, even a number
    joined: str = ""  # the first axes, along which it lies in several files
    place: Place = Place()  # noqa: RUF009
    focus: float | None = None  # a single plane's height, in micrometres
    # What only the format that it came from can keep, under that format's name.
    native: dict[str, Any] = field(default_factory=dict)

    def extent(self, axis: str) -> int:
        return self.pixels.shape[self.axes.index(axis)] if axis in self.axes else 1

    @property
    def channel_names(self) -> list[str]:
        """A channel's number stands in for a name that is missing or not its own."""
        names = self.channels or ("",) * self.extent("C")
        return [
            name if self.is_a_channels_name(name) and names.count(name) == 1 else str(number)
            for number, name in enumerate(names)
        ]

    def is_a_channels_name(self, name: str) -> bool:
        return bool(name) and (self.is_named_by_user or not _NO_CHANNELS_NAME.search(name))

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def in_order(self, order: str) -> Self:
        """With its axes in the order that they have in `order`."""
        places = tuple(self.axes.index(axis) for axis in order if axis in self.axes)
        if places == tuple(range(len(self.axes))):
            return self
        return replace(
            self,
            pixels=Arranged(self.pixels, places),
            axes="".join(self.axes[place] for place in places),
            levels=tuple(tuple(shape[place] for place in places) for shape in self.levels),
            native={key: one for key, one in self.native.items() if key in ("tiff", "ome")},
        )

    def at(self, axis: str, index: int) -> Self:
        """One index of an axis, without that axis."""
        place = self.axes.index(axis)
        return replace(
            self,
            pixels=Indexed(self.pixels, place, index),
            axes=self.axes.replace(axis, ""),
            sizes={own: size for own, size in self.sizes.items() if own != axis},
            levels=tuple((*shape[:place], *shape[place + 1 :]) for shape in self.levels),
            overviews=tuple(Indexed(level, place, index) for level in self.overviews),
        )

    def by_position(self, axes: str) -> Iterator[Self]:
        """An image for each stage position or mosaic tile, which Fiji would take for time."""
        if not axes:
            yield self
            return
        for index in range(count := self.extent(axes[0])):
            own = replace(self.at(axes[0], index), name=f"{self.name} {axes[0]}{index}".strip())
            yield from (own if count > 1 else replace(own, name=self.name)).by_position(axes[1:])

    def with_channels(self, axis: str, taken: tuple[int, ...]) -> Self:
        place = self.axes.index(axis)

        def kept(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(names[index] for index in taken) if names and axis == "C" else names

        return replace(
            self,
            pixels=Taken(self.pixels, place, taken),
            channels=kept(self.channels),
            spellings=kept(self.spellings),
            levels=tuple(
                (*shape[:place], len(taken), *shape[place + 1 :]) for shape in self.levels
            ),
            taken=taken,
        )

    def projected(self, axis: str, method: str) -> Self:
        """Gives the maximum or the mean along an axis, which is left with one index."""
        place = self.axes.index(axis)
        return replace(
            self,
            pixels=Projected(self.pixels, place, method),
            levels=tuple((*shape[:place], 1, *shape[place + 1 :]) for shape in self.levels),
            overviews=(),
        )

    def as_bytes(self) -> Self:
        """A mask as 0 and 255, which is how Fiji and most viewers want one."""
        if self.pixels.dtype != bool:
            return self
        return replace(self, pixels=Computed(self.pixels, _white_on_black, np.dtype(np.uint8)))

    def stored_as(self, dtype: Any, advice: str = "") -> Self:
        """In a dtype that a format has. An integer that does not fit it is an error."""
        convert = partial(_converted, dtype := np.dtype(dtype), advice)
        return replace(self, pixels=Computed(self.pixels, convert, dtype))

    @property
    def is_new_labels(self) -> bool:
        return self.is_mask and self.pixels.dtype.kind == "i"

    def __str__(self) -> str:
        known = [(axis, self.sizes[axis]) for axis in "ZYX" if axis in self.sizes]
        spacing = " ".join(f"{axis} {size:.3}" for axis, size in known if size.unit)
        parts = [f"{self.axes} {'x'.join(map(str, self.pixels.shape))} {self.pixels.dtype.name}"]
        return ", ".join(filter(None, [*parts, spacing]))


def _converted(dtype: np.dtype[Any], advice: str, pixels: Any) -> Any:
    stored = pixels.astype(dtype)
    if pixels.dtype.kind in "iu" and (stored != pixels).any():
        raise ValueError(f"its result reaches {pixels.max():,}, which {dtype} cannot hold{advice}")
    return stored


def _white_on_black(mask: Any) -> Any:
    return mask * np.uint8(255)


class Contents(NamedTuple):
    images: list[Image]
    record: Any = None  # ours, as text or as JSON, if the file is an output
    native: Any = None  # of a Zarr store, the groups above its images


class BelongsElsewhereError(ValueError):
    """The file's planes are part of an image that another file begins."""


def check_size(claimed: int, stored: int, harmless: int = 1 << 28) -> None:
    """Before anything is allocated for it."""
    if claimed > max(harmless, stored * _BEST_COMPRESSION):
        raise ValueError(
            f"its header claims {claimed:,} bytes of pixels, which {stored:,} bytes cannot hold"
        )


def shows_intensities(palette: Any) -> bool:
    """Whether rows of red, green and blue change gradually. A palette for labels jumps."""
    if palette is None or np.shape(palette)[-1] < _FEWEST_GRAYS:
        return False
    colours = np.asarray(palette, int)
    # Microscopes mark the darkest and the brightest value with colours of their own.
    inner = colours[:, 1:-1]
    if not np.ptp(inner, axis=1).any():
        return bool((colours == colours[0]).all())
    return bool(np.abs(np.diff(inner)).max() <= _STEEPEST_RAMP * np.ptp(inner))
