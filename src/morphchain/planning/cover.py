"""2-D shapes as a hull chain, plus translates of shapes built before for what the chain misses."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import islice
from operator import and_, or_

import numpy as np

from morphchain.geometry.bitsets import Grid, lowest, members
from morphchain.geometry.hull import hull_chain, without_tips
from morphchain.geometry.recipe import Mask, Offset, Term

Piece = tuple[int, int]  # a shape's index, and a shift on the grid

# A cover is given up past this many bits examined, which takes a few seconds.
_MOST_WORK = 1 << 33
_MOST_PLACES = 4000
# Only below this many cells can a chain that reaches into a few tips pay.
_SMALL_SHAPE = 1000
_REMEMBERED_SHAPES = 150


class TooIntricateError(Exception):
    """The shape has too many places to choose a cover from."""


class ShapeTable:
    """The shapes built so far, which later ones reuse for free.

    Each is a bit set whose first point is the origin, so equal shapes are equal integers.
    """

    def __init__(self, shape: Sequence[int]) -> None:
        self._grid = Grid(shape)
        self._shapes = [1]
        self._pieces: list[list[Piece]] = [[]]
        self._index = {1: 0}

    def unions(self) -> list[list[Term]]:
        offset = self._grid.offset
        return [[Term(s, offset(shift)) for s, shift in pieces] for pieces in self._pieces[1:]]

    def build(self, mask: Mask) -> Term:
        """Adds the cheapest way found to a shape, and returns the term that stands for it."""
        bits = self._grid.bits(mask)
        first = lowest(bits)
        target = bits >> first
        if target not in self._index:
            size = len(self._shapes)
            trials = [self._try(chain, target) for chain in self._chains(mask)]
            cheapest = min(trials, key=lambda added: sum(len(u) - 1 for u in added.values()))
            renamed = {shape: shape for shape in range(size)}
            for shape, pieces in cheapest.items():
                renamed[shape] = self._add([(renamed[s], shift) for s, shift in pieces])
        return Term(self._index[target], divmod(first, self._grid.strides[0]))

    def _chains(self, mask: Mask) -> Iterator[list[Offset]]:
        body = without_tips(mask)
        tips = np.count_nonzero(mask) - np.count_nonzero(body)
        if tips and body.any():
            yield hull_chain(body)
        if not (body.any() and 0 < tips <= 4 and mask.size > _SMALL_SHAPE):
            yield hull_chain(mask)

    def _try(self, chain: list[Offset], target: int) -> dict[int, list[Piece]]:
        """The shapes to add for `target` by way of `chain`. Leaves the table as it was."""
        size = len(self._shapes)
        links = [0]
        for vector in chain:
            links.append(self._add([(links[-1], 0), (links[-1], self._grid.shift(vector))]))
        recent = range(max(size - _REMEMBERED_SHAPES, 0), size)
        cover = self._cover(target, self._with_parts([*links, *recent]))
        needed = self._with_parts(shape for shape, _ in cover)
        added = {shape: self._pieces[shape] for shape in needed if shape >= size}
        added[len(self._shapes)] = cover
        for bits in self._shapes[size:]:
            del self._index[bits]
        del self._shapes[size:], self._pieces[size:]
        return added

    def _add(self, pieces: list[Piece]) -> int:
        bits = 0
        for shape, shift in pieces:
            bits |= self._shapes[shape] << shift
        if bits not in self._index:
            self._index[bits] = len(self._shapes)
            self._shapes.append(bits)
            self._pieces.append(pieces)
        return self._index[bits]

    def _with_parts(self, shapes: Iterable[int]) -> list[int]:
        found, waiting = set(), list(shapes)
        while waiting:
            if (shape := waiting.pop()) not in found:
                found.add(shape)
                waiting += (part for part, _ in self._pieces[shape])
        return sorted(found)

    def _probe(
        self, bits: int, shapes: list[int], join: Callable[[int, int], int]
    ) -> dict[int, int]:
        """For each shape, the shifts at which it lies inside `bits` (AND) or meets them (OR)."""
        shifts = {0: bits}
        for shape in shapes[1:]:
            shifts[shape] = reduce(join, (shifts[part] >> n for part, n in self._pieces[shape]))
        return shifts

    def _places(self, fits: dict[int, int], missing: int) -> Iterator[Piece]:
        """Where a shape fits and covers something missing, unless one made from it fits there."""
        useful = self._probe(missing, list(fits), or_)
        inside_larger = dict.fromkeys(fits, 0)
        for shape in reversed(list(fits)):
            places = fits.pop(shape)
            for part, shift in self._pieces[shape]:
                inside_larger[part] |= places << shift
            for shift in members((places ^ inside_larger.pop(shape)) & useful.pop(shape)):
                yield shape, shift

    def _cover(self, target: int, shapes: list[int]) -> list[Piece]:
        """Greedy set cover. Gains only shrink, so a stale one is an upper bound."""
        fits = self._probe(target, shapes, and_)
        sizes = {shape: self._shapes[shape].bit_count() for shape in shapes if fits[shape]}
        largest = max(sizes, key=sizes.__getitem__)
        chosen = [(largest, lowest(fits[largest]))]
        missing = target ^ self._shapes[largest] << chosen[0][1]

        most = min(_MOST_PLACES, _MOST_WORK // target.bit_length())
        places = list(islice(self._places(fits, missing), most + 1))
        if len(places) > most:
            raise TooIntricateError
        queue = sorted((-sizes[shape], shape, shift) for shape, shift in places)
        while missing:
            _, shape, shift = heapq.heappop(queue)
            covered = missing & self._shapes[shape] << shift
            gain = covered.bit_count()
            if queue and gain < -queue[0][0]:
                heapq.heappush(queue, (-gain, shape, shift))
            elif gain:
                chosen.append((shape, shift))
                missing ^= covered
        return self._without_redundant(chosen, target)

    def _without_redundant(self, pieces: list[Piece], target: int) -> list[Piece]:
        """Drops early choices that later ones have covered between them."""
        later = [0]
        for shape, shift in reversed(pieces[1:]):
            later.append(later[-1] | self._shapes[shape] << shift)
        kept, covered = [], 0
        for shape, shift in pieces:
            if covered | later.pop() != target:
                kept.append((shape, shift))
                covered |= self._shapes[shape] << shift
        return kept
