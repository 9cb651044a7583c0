"""An image with its border, for compiled code that reads it by address."""

from functools import lru_cache
from typing import Any

import numpy as np

from morphchain.algorithms.shared.neighbours import Table
from morphchain.program.table import Mode

# The index of a pixel in a constant border. It stays far below 0 in any sum of byte offsets.
OUTSIDE = -(1 << 58)

_PADDING: dict[Mode, dict[str, Any]] = {
    Mode.CONSTANT: {"constant_values": OUTSIDE},
    Mode.NEAREST: {"mode": "edge"},
    Mode.REFLECT: {"mode": "symmetric"},
    Mode.MIRROR: {"mode": "reflect"},
    Mode.WRAP: {"mode": "wrap"},
}


@lru_cache(maxsize=64)
def byte_offsets(
    shape: tuple[int, ...], strides: tuple[int, ...], reach: tuple[int, ...], mode: Mode
) -> tuple[Table, Table]:
    """For each index along each axis, from `-reach` on; and where each axis starts among those."""
    axes = zip(shape, strides, reach, strict=True)
    offsets = [np.pad(np.arange(n) * stride, far, **_PADDING[mode]) for n, stride, far in axes]
    return np.concatenate(offsets), np.cumsum([0, *map(len, offsets)])
