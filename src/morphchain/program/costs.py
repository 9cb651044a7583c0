"""What steps cost on an engine that streams: reads, writes, and data held back."""

from collections.abc import Sequence
from operator import add

from morphchain.decomposition.recipe import Offset, Union
from morphchain.program.table import Step

# Writing a value costs about as much as reading this many terms.
WRITE = 2


def accesses(steps: Sequence[Step]) -> int:
    """The time a pixel takes, in reads of one term."""
    return sum(len(step.terms) + WRITE for step in steps)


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
