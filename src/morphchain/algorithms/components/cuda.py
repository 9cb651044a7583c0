"""Connected components on the current GPU. Nothing here waits for it but to give a table."""

from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.algorithms.shared.neighbours import Neighbourhood
from morphchain.compiling.gpu import fetched, load_cupy
from morphchain.compiling.gpu_kernels import THREADS, Kernels, bits_of, grid, typed
from morphchain.tiling.boxes import Array

KERNELS = Kernels(("forest.cuh", "lists.cuh", "components.cu", "maxima.cu"))
_GROUP, _GROUP_WORDS = 256, 9  # as in `lists.cuh`


class Flags(NamedTuple):
    """Chooses the components whose score is at most `most`, or the others. With no scores, all."""

    scores: Array = None  # each at the index of its component's first pixel
    most: int = 0
    is_inverted: bool = False

    def __invert__(self) -> "Flags":
        return self._replace(is_inverted=not self.is_inverted)


class _Sizes:
    def __init__(self, scores: Array) -> None:
        self._scores = scores

    def __le__(self, most: float) -> Flags:
        return Flags(self._scores, int(most))


_ALL = Flags()


class Components:
    """As `cpu.Components`. A pixel's parent is an earlier pixel of its component."""

    def __init__(self, image: Array, background: int | None, around: Neighbourhood) -> None:
        """Of equal pixels. `background` is None if no pixel can have that value."""
        self.shape, self.grid = image.shape, grid(image.shape, around.ndim)
        self._ndim, self._size = around.ndim, image.size
        self.parents = load_cupy().empty(image.shape, np.int32)
        self._list: tuple[Flags, Array] | None = None
        pixels, outside = (*typed(image), self.grid), bits_of(background or 0, image.dtype)
        has_background = background is not None
        self.launch("start_runs", *pixels, has_background, outside, around.bits, self.parents)
        self.launch("join_runs", *pixels, around.bits, self.parents)

    def launch(self, name: str, *arguments: Any) -> None:
        KERNELS.launch(name, self._size, *arguments)

    def fresh_scores(self) -> Array:
        return load_cupy().zeros(self._size, np.int32)

    def sizes(self) -> _Sizes:
        self.launch("score_sizes", self.parents, self._size, scores := self.fresh_scores())
        return _Sizes(scores)

    def at_border(self, depth: int = 1, scores: Array = None) -> Flags:
        """With `scores`, also those that have one there already."""
        scores = self.fresh_scores() if scores is None else scores
        self.launch("score_border", self.parents, self.grid, self._ndim, depth, scores)
        return ~Flags(scores)

    def within(self, rows: float, columns: float) -> Flags:
        reaches, scores = self.fresh_scores(), self.fresh_scores()
        self.launch("score_reach", self.parents, self.grid, reaches)
        self.launch(
            "score_extent", self.parents, self.grid, reaches, int(rows), int(columns), scores
        )
        return Flags(scores)

    def meeting(self, mask: Array) -> Flags:
        self.launch("score_meeting", self.parents, self._size, mask, scores := self.fresh_scores())
        return ~Flags(scores)

    def painted(self, flags: Flags, background: int) -> Array:
        mask = load_cupy().empty(self.shape, bool)
        self.launch("paint", self.parents, self._size, *flags, background, mask)
        return mask

    def overwritten(self, image: Array, chosen: Flags, colour: Any) -> Array:
        result, bits = load_cupy().empty(self.shape, image.dtype), bits_of(colour, image.dtype)
        self.launch("overwrite", self.parents, self._size, *chosen, *typed(image), bits, result)
        return result

    def labels(self, dtype: Any, chosen: Flags = _ALL) -> Array:
        labels = load_cupy().empty(self.shape, dtype)
        self.launch("number", self.parents, self.grid, self._listed(chosen), *typed(labels))
        return labels

    def _listed(self, chosen: Flags) -> Array:
        if self._list is None or self._list[0] is not chosen:
            self._list = chosen, (listed := fresh_list(self._size))
            self.launch("list_roots", self.parents, self._size, *chosen, listed)
            accumulate(listed)
        return self._list[1]

    def first_pixels(self, chosen: Flags = _ALL) -> "Listed":
        return Listed(self._listed(chosen))

    def counts(self) -> NDArray[np.int64]:
        batch, item = self.shape[: -self._ndim], prod(self.shape[-self._ndim :])
        starts = np.asarray(self.first_pixels()).searchsorted(np.arange(prod(batch) + 1) * item)
        return np.diff(starts).reshape(batch)


def fresh_list(size: int) -> Array:
    """For indices below `size`."""
    return load_cupy().zeros((-(-size // _GROUP), _GROUP_WORDS), np.uint32)


def accumulate(listed: Array) -> None:
    KERNELS.launch("accumulate", THREADS, listed, len(listed), shared_bytes=4 * THREADS)


class Listed:
    """Indices, which leave the GPU only if they are asked for as an array."""

    def __init__(self, listed: Array) -> None:
        self._list = listed

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[np.int64]:
        words = np.ascontiguousarray(fetched(self._list)[0][:, 1:])
        return np.flatnonzero(np.unpackbits(words.view(np.uint8), bitorder="little"))
