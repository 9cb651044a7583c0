"""An image with the axes, sizes or channels that a job asks for, and notes on what changes."""

from dataclasses import replace
from math import isclose, prod

from morphchain.batch.images.stains import NUCLEAR, nuclear_channel
from morphchain.batch.settings import Settings
from morphchain.files.images import Image
from morphchain.files.plates.markers import only_counts
from morphchain.files.units import Sizes
from morphchain.pipelines.channel_names import ChannelNames
from morphchain.pipelines.wiring import UnknownChannelError
from morphchain.spelling import plain

_SPARE_LETTERS = "QIRAPHEBDFGJKLMNOUVW"
_COLOURS = {
    "rgb": ("red", "green", "blue", "alpha"),
    "cmyk": ("cyan", "magenta", "yellow", "black", "alpha"),
    "lab": ("L", "a", "b", "alpha"),
}


def interpreted(image: Image, settings: Settings) -> Image:
    if not prod(image.pixels.shape):
        raise ValueError("it holds no pixels")
    axes, notes = _given_axes(image, settings.axes.upper()) if settings.axes else (image.axes, [])
    if "?" in axes and not (settings.planes and "YX" in axes):
        raise ValueError(
            f"it does not say what the axes of its shape {image.pixels.shape} are. "
            f"Name them with --axes, such as {_guess(image)}, with T for time, C for channels "
            "and S for colours"
        )
    is_named_now = axes != image.axes and "tiff" in image.native
    spare = (letter for letter in _SPARE_LETTERS if letter not in axes)
    axes = "".join(next(spare) if a == "?" or a in axes[:at] else a for at, a in enumerate(axes))
    kept = {new for old, new in zip(image.axes, axes, strict=True) if old == new}
    sizes = {axis: size for axis, size in image.sizes.items() if axis in kept}
    if _differ(sizes, settings.sizes):
        notes.append("--spacing overrides the pixel size that the file gives")
    native = image.native
    if is_named_now and native["tiff"]["flavour"] == "plain":  # whose axes Fiji would not see
        native = native | {"tiff": native["tiff"] | {"flavour": "ome"}}
    has_same_channels = image.axes.find("C") == axes.find("C")
    image = replace(
        image,
        axes=axes,
        sizes={axis: size for axis, size in (sizes | settings.sizes).items() if axis in axes},
        channels=image.channels if has_same_channels else (),
        spellings=image.spellings if has_same_channels else (),
        has_alpha=image.has_alpha and "S" in kept,
        notes=(*image.notes, *notes),
        native=native,
    )
    if settings.channel_names:
        image = _with_names(image, settings.channel_names)
    return _projected(image, settings.project) if settings.project else image


def _given_axes(image: Image, given: str) -> tuple[str, list[str]]:
    """Colours are never space, so they need not be named, and a plain picture is exempt."""
    own = image.axes
    if len(image.joined + given) == len(own) and not set(image.joined) & set(given):
        given = image.joined + given  # it names the axes within each file
    place = own.find("S") if image.colours != "gray" else -1
    if place >= 0 and len(given) == len(own) - 1 and "S" not in given:
        given = f"{given[:place]}S{given[place:]}"
    takes_colours = len(given) == len(own) and place >= 0 and given[place] in "ZYX"
    if own in ("YX", "YXS", "SYX") and (takes_colours or len(given) != len(own)):
        if own == "YX":
            return own, [
                f"In spite of --axes {given}, single planes are filtered in 2-D. --stack joins them"
            ]
        return own, [f"--axes {given} is not applied to colour pictures, which are filtered in 2-D"]
    if len(given) != len(own):
        raise ValueError(f"--axes {given} names {len(given)} axes, but it is {image}")
    if takes_colours:
        raise ValueError(f"--axes {given} would take its colours for space: try {_guess(image)}")
    if any(old not in ("?", new) for old, new in zip(own, given, strict=True)):
        return given, [f"--axes {given} overrides the file's own {own}"]
    return given, []


def _guess(image: Image) -> str:
    axes = image.axes
    if set(axes) == {"?"}:
        axes = axes[:-3] + "YXS" if image.pixels.shape[-1] in (3, 4) else axes[:-2] + "YX"
    spare = [letter for letter in "QIRTCZ" if letter not in axes][-axes.count("?") :]
    letters = iter(spare)
    return "".join(next(letters, "Q") if axis == "?" else axis for axis in axes)


def _differ(own: Sizes, given: Sizes) -> bool:
    pairs = ((own[axis].micrometres, given[axis].micrometres) for axis in own.keys() & given.keys())
    return any(old and new and not isclose(old, new, rel_tol=1e-6) for old, new in pairs)


def with_colours_as_channels(image: Image) -> Image:
    if "C" in image.axes or "S" not in image.axes:
        return image
    names = _COLOURS.get(image.colours, ())[: image.extent("S")]
    names = names if len(names) == image.extent("S") > 2 else ()
    return replace(image, axes=image.axes.replace("S", "C"), channels=names, has_alpha=False)


def channels_of(image: Image) -> ChannelNames:
    image = with_colours_as_channels(image)
    return ChannelNames(image.channels or ("",) * image.extent("C"), image.spellings)


def chosen(image: Image, wanted: tuple[int | str, ...]) -> Image:
    """Keeps only these channels. `NUCLEAR` stands for the one that is named as a nuclear stain."""
    image = with_colours_as_channels(image)
    channels = channels_of(image)
    if wanted == (NUCLEAR,):
        names = [name if name != str(n) else "" for n, name in enumerate(image.channel_names)]
        wanted = (nuclear := nuclear_channel(names, image.spellings),)
        if image.extent("C") > 1:
            image = image.noting(f"Nuclei are sought in the channel {names[nuclear]}, by its name")
    taken = []
    for channel in wanted:
        if (number := channels.number_of(str(channel), heeds_case=True)) is None:
            raise ValueError(f"it has no channel {channel!r}, only {channels.listed()}")
        taken.append(number)
    return image.with_channels("C", tuple(taken)) if "C" in image.axes else image


def _with_names(image: Image, given: tuple[str, ...]) -> Image:
    """Names the channels that have no name. What only counts them, such as w2, is none."""
    if "C" not in image.axes and image.extent("S") == len(given):
        image = replace(with_colours_as_channels(image), channels=())
    if len(given) != image.extent("C"):
        listed = channels_of(image).listed()
        raise UnknownChannelError(f"--channel-names gives {len(given)}, for the channels {listed}")
    names, spellings = [], image.spellings or ("",) * len(given)
    for number, present in enumerate(image.channel_names):
        is_named = present != str(number) and not (
            present == spellings[number] and only_counts(present)
        )
        names.append(present if is_named else given[number])
    if any(new and plain(new) != plain(name) for new, name in zip(given, names, strict=True)):
        image = image.noting(
            f"In spite of --channel-names, the files' own stay: {', '.join(names)}"
        )
    return replace(image, channels=tuple(names), is_named_by_user=True)


def _projected(image: Image, method: str) -> Image:
    if "Z" in image.axes:
        return image.projected("Z", method)
    return image.noting("--project leaves an image that has no Z axis as it is")
