"""Whether a voxel can go without changing any shape's topology, as diagrams on its 26 neighbours.

Objects connect across corners, and the background only across faces. A voxel is *simple* if its
neighbours hold one piece of each that touches it (Bertrand and Malandain, 1994).
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product

from morphchain.diagrams.diagram import Diagram, Store
from morphchain.geometry.recipe import Offset

NEIGHBOURS = [offset for offset in product((-1, 0, 1), repeat=3) if any(offset)]

# The neighbours still to be tested that would join it, and whether it touches the voxel.
_Piece = tuple[tuple[Offset, ...], bool]


def _steps(a: Offset, b: Offset = (0, 0, 0)) -> list[int]:
    return [abs(p - q) for p, q in zip(a, b, strict=True)]


def _pieces(store: Store, counts: Sequence[int], *, of_background: bool) -> int:
    """Whether the number of pieces is among `counts`, none of which is above 1.

    Neighbours are tested in turn, and only the pieces that can still grow are remembered.
    """
    norm: Callable[[list[int]], int] = sum if of_background else max
    cells = [cell for cell in NEIGHBOURS if norm(_steps(cell)) < 3]

    @cache
    def function(tested: int, growing: tuple[_Piece, ...], finished: int) -> int:
        if finished > 1 or tested == len(cells):
            return int(finished in counts)
        cell = cells[tested]
        joined = [piece for piece in growing if cell in piece[0]]
        beside = {c for c in cells[tested + 1 :] if norm(_steps(c, cell)) == 1}
        touches = norm(_steps(cell)) == 1 or any(piece[1] for piece in joined)
        merged = tuple(sorted(beside.union(*(piece[0] for piece in joined)))), touches
        branches = []
        for pieces in (
            list(growing),
            [merged, *(piece for piece in growing if cell not in piece[0])],
        ):
            rest = [
                (ahead[ahead[0] == cell :] if ahead else (), touching) for ahead, touching in pieces
            ]
            ended = sum(touching and not ahead for ahead, touching in rest)
            branches.append(
                function(
                    tested + 1, tuple(sorted(piece for piece in rest if piece[0])), finished + ended
                )
            )
        return store.node(NEIGHBOURS.index(cell), *branches[:: -1 if of_background else 1])

    return function(0, (), 0)


@cache
def _store() -> Store:
    return Store(NEIGHBOURS)


@cache
def _simple() -> int:
    objects, background = (_pieces(_store(), [1], of_background=which) for which in (False, True))
    return _store().ite(objects, background, 0)


def simple() -> Diagram:
    return _store().diagram(_simple())


def simple_and_no_end() -> Diagram:
    """An end has one neighbour."""
    store, one, two = _store(), 0, 0  # at least so many neighbours
    for cell in reversed(NEIGHBOURS):
        test = store.variable(cell)
        one, two = store.ite(test, 1, one), store.ite(test, one, two)
    return store.diagram(store.ite(two, _simple(), 0))


def joins_no_pieces() -> Diagram:
    return _store().diagram(_pieces(_store(), [0, 1], of_background=False))
