"""Bool arrays with one bit a pixel, in which results stay between passes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

WORD_BITS = 64


@dataclass(frozen=True, eq=False)
class Packed:
    """Each row is whole 64-bit words, lowest bit first, with zeros beyond its last pixel."""

    words: Any  # a NumPy or CuPy array
    width: int

    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.words.shape[:-1], self.width)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def strides(self) -> tuple[int, ...]:
        """In bytes, but in bits along a row."""
        return (*self.words.strides[:-1], 1)

    def __getitem__(self, box: tuple[slice, ...]) -> "Packed":
        """A view of a box that starts on a word, and ends on one or with the row."""
        start, stop = box[-1].start, box[-1].stop
        assert start % WORD_BITS == 0
        assert stop % WORD_BITS == 0 or stop == self.width
        words = slice(start // WORD_BITS, -(-stop // WORD_BITS))
        return Packed(self.words[(*box[:-1], words)], stop - start)
