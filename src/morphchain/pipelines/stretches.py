"""Consecutive steps that run together on an image, a chunk or a crop."""

from collections.abc import Callable, Iterable
from functools import partial
from operator import add
from typing import Any, NamedTuple

import numpy as np

from morphchain.engines import lazy
from morphchain.engines.crops import Margin
from morphchain.engines.residence import Residence
from morphchain.engines.views import Array
from morphchain.pipelines.calls import Invocation


class Stretch(NamedTuple):
    calls: tuple[Invocation, ...]
    margin: Margin
    dtype: np.dtype[Any]  # of its result

    @property
    def is_otsu(self) -> bool:
        return len(self.calls) == 1 and self.calls[0].keywords.get("value") == "otsu"

    def run(self, image: Array, device: str, workers: int | None) -> Array:
        # One call overlaps its own transfers, and Otsu's level is found chunk by chunk.
        if len(self.calls) == 1:
            return self.calls[0](image, device=device, workers=workers)
        if lazy.is_lazy(image):
            on_chunk = partial(self.run, device=device, workers=workers)
            return lazy.by_chunks(on_chunk, image, self.margin, self.dtype)
        with Residence(image, device) as home:
            for call in self.calls:
                home.image = home.run(partial(_run, call, workers))
            return home.back_home(home.image)


def _run(call: Invocation, workers: int | None, image: Array, device: str) -> Array:
    return call(image, device=device, workers=workers)


def together(first: Stretch, second: Stretch) -> Stretch:
    reach = tuple(map(add, first.margin.reach, second.margin.reach))
    wraps = any(one.margin.wraps and any(one.margin.reach) for one in (first, second))
    return Stretch(first.calls + second.calls, Margin(reach, wraps), second.dtype)


def joined(stretches: Iterable[Stretch], apart: Callable[[Stretch], bool]) -> list[Stretch]:
    """As few as share a crop. A wrapped crop has lost the border that the other modes need."""
    runs: list[Stretch] = []
    for stretch in stretches:
        pair = [*runs[-1:], stretch]
        rules = {one.margin.wraps for one in pair if any(one.margin.reach)}
        if runs and len(rules) < 2 and not any(map(apart, pair)):
            runs[-1] = together(*pair)
        else:
            runs.append(stretch)
    return runs
