"""The layers that lie pixel for pixel under another."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from morphchain.files.pixels.rearranged import Indexed
from morphchain.tiling.boxes import Sliceable

from ..computing import sources

_COLOURS = "red", "green", "blue"


class Beside(NamedTuple):
    pixels: dict[str, Sliceable]  # by the names of their columns
    remarks: list[str]  # on each image that is left out or was placed by a guess
    scaled: Any  # a layer whose scale stands in for the one that the labels lack


def beside(source: Any, layers: Iterable[Any], takes_filtered: bool = False) -> Beside:
    """The images to measure for the objects of this layer."""
    pixels, remarks, scaled = dict[str, Sliceable](), [], None
    own, is_unplaced = _shape(source), takes_filtered and _is_unplaced(source)
    for layer in (one for one in layers if isinstance(one, Image) and sources.is_usable(one)):
        is_there = _shape(layer) == own and np.allclose(layer.extent.world, source.extent.world)
        if _shape(layer) != own:
            problem = f"has {_size(layer)} pixels and not {_size(source)}"
        elif not (is_there or is_unplaced):
            problem = "lies elsewhere, or has another scale"
        elif sources.KEY in layer.metadata and not (takes_filtered or layer is source):
            problem = "is filtered"
        else:
            full = sources.levels_of(layer)[0]
            colours = {
                f"{layer.name} {n}": Indexed(full, len(own), at) for at, n in enumerate(_COLOURS)
            }
            pixels |= colours if layer.rgb else {layer.name: full}
            scaled = scaled or (None if is_there else layer)
            continue
        remarks.append(f"{layer.name} is left out, since it {problem}.")
    if scaled:
        remarks.append(f"{source.name} has no scale, and is taken to lie on {scaled.name}.")
    return Beside(pixels, remarks, scaled)


def _shape(layer: Any) -> tuple[int, ...]:
    return tuple(sources.levels_of(layer)[0].shape[: layer.ndim])


def _size(layer: Any) -> str:
    return "×".join(map(str, _shape(layer)))


def _is_unplaced(layer: Any) -> bool:
    return bool(np.allclose(layer.extent.world, layer.extent.data))
