"""Connected components, and what follows from their sizes."""

from typing import Any

from morphchain.algorithms.components import cpu, cuda
from morphchain.algorithms.components.label_sizes import renumber as renumber
from morphchain.algorithms.components.label_sizes import without_small as without_small
from morphchain.algorithms.shared.neighbours import Neighbourhood
from morphchain.engines.arrays import on_host
from morphchain.tiling.boxes import Array

__all__: list[str] = []


def of_mask(
    mask: Array, around: Neighbourhood, workers: int | None, *, is_inverted: bool = False
) -> Any:
    """The `Components` of its True pixels, or of the others."""
    if on_host(mask):
        return cpu.Components.of_mask(mask, around, workers, is_inverted=is_inverted)
    return cuda.Components(~mask if is_inverted else mask, around)


def of_values(image: Array, background: int, around: Neighbourhood, workers: int | None) -> Any:
    """The `Components` of pixels with equal integer values."""
    return cpu.Components.of_values(image, background, around, workers)
