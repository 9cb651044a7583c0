"""A goal is what we aim for. A floor is a level that has been reached, less the noise."""

from benchmarks.measuring import Race, Row, Score

_NOISE = 1.4  # between runs on a shared machine, and between processors
_WITHOUT_NOISE = ("counts", "compiled", "memory")

# The levels reached where they are short of the goal, with AVX2.
_REACHED = {
    "2048² uint16, disk(25)": 35,
    "2048² uint16, disk(50)": 85,
    "2048² bool, disk(25)": 85,
    "64x256x256 uint16, ball(10)": 130,
    "2048² uint16, random half of 15x15": 1.55,
    "2048² uint8, median 3x3": 1,
    "2048² uint16, granulometry of 25 radii": 15,
}


def floor_of(row: Row, suite: str) -> Row:
    """The same row, with its floor in place of its goal."""
    if isinstance(row, Score):
        return row
    noise = 1 if suite in _WITHOUT_NOISE else _NOISE
    if isinstance(row, Race):
        return row._replace(target=min(row.target, _REACHED.get(row.case, row.target)) / noise)
    return row._replace(limit=_REACHED.get(row.case, row.limit) * noise, least=row.least / noise)
