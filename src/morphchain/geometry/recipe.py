"""The common form of every decomposition."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import add
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Offset = tuple[int, ...]
Mask = NDArray[np.bool_]
Heights = NDArray[np.float64]  # -inf outside the domain


class Term(NamedTuple):
    """An earlier shape or value, displaced by `offset` and raised by `height`."""

    source: int
    offset: Offset
    height: float = 0

    def through(self, outer: "Term") -> "Term":
        """This term as seen by whoever uses its union as `outer`."""
        offset = tuple(map(add, self.offset, outer.offset))
        return Term(self.source, offset, self.height + outer.height)


Union = tuple[Term, ...]


@dataclass(frozen=True)
class Recipe:
    """Shapes built one after another, of which the last is the footprint.

    Shape 0 is the origin alone, and shape `i + 1` is the union of the terms in `unions[i]`.
    Eroding by a union is the minimum of the shifted erosions by its parts, so a union of `n` terms
    costs `n - 1` comparisons.
    """

    unions: tuple[Union, ...]

    @classmethod
    def of(cls, unions: Sequence[Iterable[Term]]) -> Self:
        """The recipe for the last of `unions`, without repeated terms, aliases or unused shapes."""
        kept: list[Union] = []
        origin = (0,) * len(next(iter(unions[-1])).offset)
        names = [Term(0, origin)]
        for union in unions:
            terms = distinct(names[term.source].through(term) for term in union)
            if len(terms) > 1:
                kept.append(terms)
            names.append(terms[0] if len(terms) == 1 else Term(len(kept), origin))
        last = names[-1]
        if last.source == 0:
            return cls(((last,),))
        final = tuple(term.through(last) for term in kept[last.source - 1])
        return cls(_used_only([*kept[: last.source - 1], final]))

    @classmethod
    def chain(cls, factors: Iterable[Iterable[Offset]]) -> Self:
        """The Minkowski sum of point sets."""
        return cls.of([[Term(i, point) for point in factor] for i, factor in enumerate(factors)])

    @property
    def ndim(self) -> int:
        return len(self.unions[0][0].offset)

    @property
    def comparisons(self) -> int:
        return sum(len(union) - 1 for union in self.unions)

    def bounds(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The lowest and the highest offset of each shape."""
        lows, highs = np.zeros((2, len(self.unions) + 1, self.ndim), np.int64)
        for shape, union in enumerate(self.unions, 1):
            offsets, sources = [term.offset for term in union], [term.source for term in union]
            lows[shape] = (lows[sources] + offsets).min(axis=0)
            highs[shape] = (highs[sources] + offsets).max(axis=0)
        return lows, highs

    def box(self) -> tuple[tuple[int, ...], Offset]:
        """The size of the footprint's bounding box, and where its first corner lies."""
        lows, highs = self.bounds()
        return tuple((highs[-1] - lows[-1] + 1).tolist()), tuple(lows[-1].tolist())

    def lifetimes(self) -> Iterator[tuple[Union, set[int]]]:
        """Each union, with the shapes that no later one uses."""
        last_use = {term.source: i for i, union in enumerate(self.unions) for term in union}
        for index, union in enumerate(self.unions):
            yield union, {term.source for term in union if last_use[term.source] == index}

    def then(self, *others: "Recipe") -> "Recipe":
        """The Minkowski sum of the footprints."""
        unions = list(self.unions)
        for other in others:
            base = len(unions)
            unions += (tuple(t._replace(source=t.source + base) for t in u) for u in other.unions)
        return Recipe.of(unions)

    def shifted(self, offset: Offset, height: float = 0) -> "Recipe":
        return Recipe.of([*self.unions, [Term(len(self.unions), offset, height)]])

    def embedded(self, axes: Sequence[int], ndim: int) -> "Recipe":
        """The same in `ndim` dimensions, with axis `i` along `axes[i]`, or dropped for -1."""
        origins = [axes.index(axis) if axis in axes else None for axis in range(ndim)]

        def place(term: Term) -> Term:
            return term._replace(offset=tuple(0 if i is None else term.offset[i] for i in origins))

        return Recipe(tuple(tuple(map(place, union)) for union in self.unions))

    def reversed(self) -> "Recipe":
        """The same footprint with every dependency turned round.

        The footprint is the set of sums along all paths from the first shape to the last, and a
        sum does not depend on its order. The comparisons stay as many, but a recipe that gathers
        from many shapes at its end now gathers from the image alone, which takes less memory.
        """
        last = len(self.unions)
        users: list[list[Term]] = [[] for _ in range(last)]
        for shape, union in enumerate(self.unions, 1):
            for term in union:
                users[term.source].append(term._replace(source=last - shape))
        return Recipe.of(users[::-1])


def distinct(terms: Iterable[Term]) -> Union:
    """The terms in order of source and offset; of several in one place, the highest."""
    heights: dict[tuple[int, Offset], list[float]] = defaultdict(list)
    for source, offset, height in terms:
        heights[source, offset].append(height)
    return tuple(Term(*place, max(heights[place])) for place in sorted(heights))


def _used_only(unions: Sequence[Union]) -> tuple[Union, ...]:
    used = {0, len(unions)}
    for shape in range(len(unions), 0, -1):
        if shape in used:
            used.update(term.source for term in unions[shape - 1])
    renamed = {old: new for new, old in enumerate(sorted(used))}
    return tuple(
        tuple(Term(renamed[source], offset, height) for source, offset, height in unions[shape - 1])
        for shape in sorted(used)[1:]
    )


def points(mask: Mask) -> list[Offset]:
    """The indices of the true cells, in reading order."""
    return [tuple(point) for point in np.argwhere(mask).tolist()]


def trimmed(mask: Mask) -> tuple[Mask, Offset]:
    """The bounding box of a mask that is not empty, and the index of its first corner."""
    spans = []
    for axis in range(mask.ndim):
        others = tuple(other for other in range(mask.ndim) if other != axis)
        filled = np.flatnonzero(mask.any(axis=others))
        spans.append(slice(int(filled[0]), int(filled[-1]) + 1))
    return mask[tuple(spans)], tuple(span.start for span in spans)


def trimmed_heights(heights: Heights) -> tuple[Heights, Offset]:
    domain, corner = trimmed(np.isfinite(heights))
    spans = zip(corner, domain.shape, strict=True)
    return heights[tuple(slice(start, start + size) for start, size in spans)], corner
