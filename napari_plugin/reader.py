"""Opens a file as layers: one for each channel, with its pixel size and its axes' names."""

import re
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any

from morphchain.batch.images import kinds
from morphchain.batch.images.interpreting import with_colours_as_channels
from morphchain.extras import BATCH_MODULES, require_extra
from morphchain.tiling.boxes import bytes_of, read
from morphchain.tiling.dask_arrays import as_dask

from . import samples
from .computing.sources import CHANNEL, CHANNEL_COUNT, ORIGIN

_MOST_LOADED_BYTES = 1 << 30
_ADDRESS = re.compile(r"[A-Za-z][\w+.:-]+://")
_COLOURS = "gray", "green", "magenta", "cyan", "yellow", "red"


def reader_for(path: str | list[str]) -> Callable[[str], samples.Layers] | None:
    """napari asks for one. Addresses, and files to be opened as one stack, are left to others."""
    require_extra("batch", *BATCH_MODULES)
    from morphchain.files import formats

    if not isinstance(path, str | Path) or _ADDRESS.match(str(path)):
        return None
    return layers_of if formats.can_read(Path(path)) else None


def layers_of(path: str | Path) -> samples.Layers:
    from morphchain.files import formats  # which needs the extra

    try:
        images = formats.read(file := Path(path)).images
        names = ((one.name or f"series {n}") * (len(images) > 1) for n, one in enumerate(images))
        return [layer for one in images for layer in _as_layers(one, file.name, next(names))]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _as_layers(image: Any, file: str, series: str) -> samples.Layers:
    """One for each channel, which is named after that channel."""
    if "S" in image.axes and not (image.axes.endswith("S") and image.extent("S") in (3, 4)):
        image = with_colours_as_channels(image)
    layers, names = [], image.channel_names
    colours = cycle(_COLOURS)
    for number, own in enumerate(names):
        name = f"{series} {f'channel {own}' if own.isdigit() else own}".strip()
        state = {
            "name": series or file if names == ["0"] else name,
            "metadata": {CHANNEL: own, CHANNEL_COUNT: len(names), ORIGIN: (file, series)},
        }
        channel = image.at("C", number) if "C" in image.axes else image
        if len(names) > 1 and not (_holds_labels(channel) or "S" in image.axes):
            state |= {"colormap": next(colours), "blending": "additive"}
        layers.append(_as_layer(channel, **state))
    return layers


def _holds_labels(image: Any) -> bool:
    """Few files say so. But programs save labels as wide integers, and cameras do not."""
    dtype = image.pixels.dtype
    if "S" in image.axes or dtype.kind not in "biu":
        return False
    return bool(image.is_labels or (dtype.itemsize >= 4 and kinds.is_in_patches(image.pixels)))


def _as_layer(image: Any, **state: Any) -> tuple[Any, dict[str, Any], str]:
    is_small = bytes_of(image.pixels) <= _MOST_LOADED_BYTES
    levels = (
        [read(image.pixels)]
        if is_small
        else [
            as_dask(level, getattr(level, "unit", None))
            for level in (image.pixels, *image.overviews)
        ]
    )
    axes = image.axes.removesuffix("S")
    is_labels = _holds_labels(image)
    state |= {"multiscale": len(levels) > 1} | ({} if is_labels else {"rgb": axes != image.axes})
    sizes = [image.sizes.get(axis) for axis in axes]
    state["scale"] = [size.value if size else 1 for size in sizes]
    state["units"] = tuple(size.unit if size and size.is_known else "pixel" for size in sizes)
    state["axis_labels"] = tuple(
        a.lower() if a != "?" else str(at - len(axes)) for at, a in enumerate(axes)
    )
    return levels if len(levels) > 1 else levels[0], state, "labels" if is_labels else "image"
