"""`morphchain gui`: napari with the main widgets docked, and a file with its calibration."""

import os
import sys
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from typing import Any

from morphchain.batch.images.interpreting import with_colours_as_channels
from morphchain.batch.images.stains import UnclearChannelError, nuclear_channel
from morphchain.extras import require_extra
from morphchain.tiling.boxes import bytes_of, read
from morphchain.tiling.dask_arrays import as_dask

from . import samples
from .computing.sources import CHANNEL

_MOST_LOADED_BYTES = 1 << 30
_COLOURS = "gray", "green", "magenta", "cyan", "yellow", "red"


def main(file: Path | None) -> None:
    require_extra("napari", "napari", "imagecodecs", "zarr")
    if file is not None and not file.exists():
        raise FileNotFoundError(f"nothing is found at {file}")
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        raise RuntimeError(
            "there is no display to open napari on. Without one, use: morphchain count"
        )
    import napari

    opened(file)
    napari.run()


def opened(file: Path | None) -> Any:
    import napari

    from morphchain.files import formats

    if file is not None and formats.can_read(file):
        try:
            images = formats.read(file).images
            found = [
                layer
                for number, image in enumerate(images)
                for layer in _as_layers(
                    image, file.name, (image.name or f"series {number}") * (len(images) > 1)
                )
            ]
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None
    else:
        found = samples.nuclei() if file is None else []
    viewer = napari.Viewer()
    for data, state, kind in found:
        getattr(viewer, f"add_{kind}")(data, **state)
    if not found:
        viewer.open(file)
    if file is not None:
        viewer.title = file.name
    viewer.layers.selection.active = _of_nuclei(list(viewer.layers))
    for name in ("Morphology", "Segment"):
        viewer.window.add_plugin_dock_widget("morphchain", name, tabify=name == "Segment")
    return viewer


def _of_nuclei(layers: list[Any]) -> Any:
    """The layer whose channel is named as a nuclear stain, or else the first."""
    names = [layer.metadata.get(CHANNEL, "") for layer in layers]
    with suppress(UnclearChannelError):
        return layers[names.index((unique := [*dict.fromkeys(names)])[nuclear_channel(unique)])]
    return next(iter(layers), None)


def _as_layers(image: Any, file: str, series: str) -> samples.Layers:
    """One for each channel, which is named after that channel."""
    if "S" in image.axes and not (image.axes.endswith("S") and image.extent("S") in (3, 4)):
        image = with_colours_as_channels(image)
    layers, names = [], image.channel_names
    colours = cycle(_COLOURS)
    for number, own in enumerate(names):
        name = f"{series} {f'channel {own}' if own.isdigit() else own}".strip()
        state = {"name": series or file if names == ["0"] else name, "metadata": {CHANNEL: own}}
        if len(names) > 1 and not (image.is_labels or "S" in image.axes):
            state |= {"colormap": next(colours), "blending": "additive"}
        layers.append(_as_layer(image.at("C", number) if "C" in image.axes else image, **state))
    return layers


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
    is_labels = image.is_labels and axes == image.axes and image.pixels.dtype.kind in "biu"
    state |= {"multiscale": len(levels) > 1} | ({} if is_labels else {"rgb": axes != image.axes})
    sizes = [image.sizes.get(axis) for axis in axes]
    state["scale"] = [size.value if size else 1 for size in sizes]
    state["units"] = tuple(size.unit if size and size.is_known else "pixel" for size in sizes)
    state["axis_labels"] = tuple(
        a.lower() if a != "?" else str(at - len(axes)) for at, a in enumerate(axes)
    )
    return levels if len(levels) > 1 else levels[0], state, "labels" if is_labels else "image"
