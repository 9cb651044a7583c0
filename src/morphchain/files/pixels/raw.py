"""Pixels that lie in a file as they would in memory."""

from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, Literal

import numpy as np

from morphchain.tiling.boxes import Slices


@dataclass(frozen=True)
class Raw:
    path: Path
    offset: int
    shape: tuple[int, ...]
    stored: np.dtype[Any]
    order: Literal["C", "F"] = "C"

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.newbyteorder("=")

    @property
    def end(self) -> int:
        return self.offset + prod(self.shape) * self.stored.itemsize

    def check(self) -> "Raw":
        if (size := self.path.stat().st_size) < self.end:
            raise ValueError(f"it is truncated: its header claims {self.end:,} bytes, of {size:,}")
        return self

    def __getitem__(self, slices: Slices) -> Any:
        self.check()  # a map beyond the end would kill the process
        if [span.stop - span.start for span in slices] == list(self.shape):
            pixels = np.fromfile(self.path, self.stored, prod(self.shape), offset=self.offset)
            return pixels.reshape(self.shape, order=self.order).astype(self.dtype, copy=False)
        mapped = np.memmap(self.path, self.stored, "r", self.offset, self.shape, self.order)
        return np.array(mapped[slices], self.dtype)
