"""When the kernel computes each value of a part, and how much of it the ring must hold.

A tile and its halo are one long line of pixels. In the round at position `p`, a value makes the
chunk that starts at `p + lead`, and the result's chunk at `p` is stored. A step reads only what
earlier rounds wrote, so each value leads its readers by a chunk more than their offsets ask.
"""

from collections.abc import Sequence
from itertools import groupby
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from morphchain.engines.cuda.units import Units
from morphchain.program.parts import Part
from morphchain.program.schedule import round_up

Numbers = Any  # an int, or an array of them that prices many layouts at once


class Timing(NamedTuple):
    """In pixels, for each input and step."""

    leads: list[Numbers]
    lengths: list[Numbers]  # of its stretch of the ring


def along_line(offset: Sequence[int], pitch: Sequence[Numbers]) -> Numbers:
    return sum(map(mul, offset, pitch))


def timing(part: Part, pitch: Sequence[Numbers], chunk: Numbers, units: Units) -> Timing:
    """Makes each value as late as its readers allow, which keeps its stretch short."""
    inputs, result = len(part.inputs), len(part.inputs) + len(part.steps) - 1
    # Where rows are not aligned in the target, storing reads a little ahead.
    newest: dict[int, Numbers] = {result: units.sector}
    oldest: dict[int, Numbers] = {result: 0}
    leads, lengths = [], []
    for value in range(result, -1, -1):
        lead = round_up(newest[value] + chunk, units.sector if value < inputs else units.word)
        leads.append(lead)
        lengths.append(round_up(lead + chunk - oldest[value], units.segment))
        terms = sorted(part.steps[value - inputs].terms) if value >= inputs else []
        for source, group in groupby(terms, key=lambda term: term.source):
            offsets = [term.offset for term in group]
            first, last = (lead + along_line(offsets[end], pitch) for end in (0, -1))
            oldest[source] = np.minimum(oldest.get(source, first), first)
            newest[source] = np.maximum(newest.get(source, last), last)
    return Timing(leads[::-1], lengths[::-1])
