"""What stencils cost on an engine that streams: reads, writes, and data held back."""

from collections.abc import Sequence
from operator import add
from typing import Any

import numpy as np

from morphchain.geometry.recipe import Offset, Union
from morphchain.program.table import Stencil

# Writing a value costs about as much as reading this many terms.
WRITE = 2
# A rough figure for the bytes that a CPU reads in a second.
_READING_RATE = 60e9


def comparison_seconds(size: float) -> float:
    """The seconds that one comparison a pixel costs on an image of this many bytes.

    Rounded down to few distinct values, so that images of similar size share their plans.
    """
    return 0 if size < 1 << 21 else float(8 ** ((int(size).bit_length() - 1) // 3) / _READING_RATE)


def diagram_accesses(terms: int, nodes: int) -> int:
    return terms + nodes + WRITE


def accesses(stencils: Sequence[Stencil]) -> int:
    """The time a pixel takes, in reads of one term."""
    return sum(diagram_accesses(len(stencil.terms), len(stencil.nodes)) for stencil in stencils)


def cpu_seconds(stencils: Sequence[Stencil], pixels: int, dtype: np.dtype[Any]) -> float:
    """Roughly, on one core."""
    return (
        accesses(stencils)
        * pixels
        * (1 / 8 if dtype.kind == "b" else dtype.itemsize)
        / _READING_RATE
    )


def backlog(unions: Sequence[Union], inputs: int = 1) -> Offset:
    """How many planes, rows and pixels all values hold between their first and last reader.

    `unions[i]` makes value `inputs + i`. Each value is made as late as its readers allow.
    """
    total = origin = (0,) * len(unions[-1][0].offset)
    reads: dict[int, list[Offset]] = {inputs + len(unions) - 1: [origin]}
    for value in reversed(range(inputs + len(unions))):
        newest, oldest = max(reads[value]), min(reads[value])
        total = tuple(held + a - b for held, a, b in zip(total, newest, oldest, strict=True))
        for term in unions[value - inputs] if value >= inputs else ():
            reads.setdefault(term.source, []).append(tuple(map(add, newest, term.offset)))
    return total
