"""`morphchain gui`: napari with the main widget docked, and a file with its calibration."""

import os
import sys
from pathlib import Path
from typing import Any

from morphchain.extras import require_extra
from morphchain.tiling.boxes import bytes_of, read
from morphchain.tiling.dask_arrays import as_dask

from . import samples

_MOST_LOADED_BYTES = 1 << 30


def main(file: Path | None) -> None:
    require_extra("napari", "napari", "imagecodecs", "zarr")
    if file is not None and not file.exists():
        raise FileNotFoundError(f"nothing is found at {file}")
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        raise RuntimeError(
            "there is no display to open napari on. Without one, use: morphchain run"
        )
    import napari

    opened(file)
    napari.run()


def opened(file: Path | None) -> Any:
    import napari

    from morphchain.files import formats

    if file is not None and formats.can_read(file):
        try:
            found = [_as_layer(image, file.name) for image in formats.read(file).images]
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None
    else:
        found = samples.stained_tissue() if file is None else []
    viewer = napari.Viewer()
    for data, state, _ in found:
        viewer.add_image(data, **state)
    if not found:
        viewer.open(file)
    viewer.window.add_plugin_dock_widget("morphchain", "Morphology")
    return viewer


def _as_layer(image: Any, name: str) -> tuple[Any, dict[str, Any], str]:
    is_small = bytes_of(image.pixels) <= _MOST_LOADED_BYTES
    levels = (
        [read(image.pixels)]
        if is_small
        else [
            as_dask(level, getattr(level, "unit", None))
            for level in (image.pixels, *image.overviews)
        ]
    )
    is_rgb = image.axes.endswith("S") and image.extent("S") in (3, 4)
    axes = image.axes[: -1 if is_rgb else None]
    channels = next((axis for axis in "CS" if axis in axes), None)
    state: dict[str, Any] = {"name": name, "rgb": is_rgb, "multiscale": len(levels) > 1}
    if channels and not is_rgb:
        names = (
            image.channels if channels == "C" and image.channels else range(image.extent(channels))
        )
        state |= {"channel_axis": axes.index(channels), "name": [f"{name} {n}" for n in names]}
        axes = axes.replace(channels, "")
    sizes = [image.sizes.get(axis) for axis in axes]
    state["scale"] = [size.value if size else 1 for size in sizes]
    state["units"] = tuple(size.unit if size and size.is_known else "pixel" for size in sizes)
    state["axis_labels"] = tuple(
        a.lower() if a != "?" else str(at - len(axes)) for at, a in enumerate(axes)
    )
    return levels if len(levels) > 1 else levels[0], state, "image"
