"""Wells, as the names of files and series give them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        r"(?<![A-Za-z0-9])r(\d\d)c(\d\d)(?!\d)",  # Operetta and Opera: r02c03f01
        r"(?:(?<![A-Za-z0-9])|(?<=[Ww]ell))([A-Z]|A[A-F]) ?[-_/]? ?(\d\d)(?!\d)",  # B03, B - 03
        r"(?:(?<![A-Za-z0-9])|(?<=[Ww]ell))([A-P])[-/]?(\d)(?![A-Za-z0-9])",  # B3, B/3
    )
]
SHAPES = (2, 3), (3, 4), (4, 6), (6, 8), (8, 12), (16, 24), (32, 48)

Well = tuple[int, int]  # its row and column, from 0


class Named(NamedTuple):
    folder: str
    prefix: str
    well: Well


def row_name(row: int) -> str:
    return "A" * (row // 26) + chr(ord("A") + row % 26)


def _named(name: str) -> Named | None:
    """A series' name follows its file's, after a comma. A well may also be a folder."""
    file, _, series = name.partition(", ")
    path = PurePosixPath(file)
    places = [(file, series), (str(path.parent), path.name)]
    for folder, text in [*places, (str(path.parent.parent), path.parent.name)]:
        for match in (found for pattern in _PATTERNS for found in pattern.finditer(text)):
            row, column = match[1], int(match[2]) - 1
            number = (
                int(row) - 1 if row.isdigit() else 26 * (len(row) - 1) + ord(row[-1]) - ord("A")
            )
            if 0 <= number < SHAPES[-1][0] and 0 <= column < SHAPES[-1][1]:
                return Named(folder.removeprefix("."), text[: match.start()], (number, column))
    return None


def plates(names: Sequence[str]) -> dict[str, dict[Well, list[int]]]:
    """For each plate, the numbers of each well's images. None, unless most names are wells."""
    named = {number: one for number, name in enumerate(names) if (one := _named(name))}
    if 2 * len(named) <= len(names) or len({one.well for one in named.values()}) < 2:
        return {}
    if {row_name(one.well[0]) for one in named.values()} <= set("STXYZ"):  # sites, times or planes
        return {}
    wells = defaultdict(set)
    for one in named.values():
        wells[one.folder, one.prefix].add(one.well)
    # What comes before the well names a plate, unless it is a running number.
    has_prefixes = len(wells) > 1 and all(len(own) > 1 for own in wells.values())
    found: dict[str, dict[Well, list[int]]] = defaultdict(lambda: defaultdict(list))
    for number, (folder, prefix, well) in named.items():
        title = "/".join(filter(None, [folder, prefix.strip("-_ ") * has_prefixes]))
        found[title][well].append(number)
    return dict(found)
