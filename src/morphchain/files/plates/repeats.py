"""Notices names that seem to show one field again."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from morphchain.files.images import Place
from morphchain.files.plates import differences, markers
from morphchain.files.plates.addresses import AXES
from morphchain.files.plates.unknown_names import Slot

ANY_TEXT = "*"

_NUMBERED = {"C": [markers.CHANNEL], "Z": [markers.PLANE], "T": [markers.TIME, markers.DATE]}
_NUCLEAR = re.compile(
    r"dapi|ho?echst|hoe(?![a-z])|draq\d?|(?<![a-z0-9])(?:dna|nuc|nuclei|nucleus|h2b)(?![a-z0-9])",
    re.IGNORECASE,
)
_STAIN = re.compile(rf"(?<![a-z0-9])(?:{markers.OTHER_STAINS})(?![a-z0-9])", re.IGNORECASE)
# MetaMorph and others put the channel's name after its number.
_NAME_AFTER_A_NUMBER = re.compile(rf"[-_ ]?(?:{_NUCLEAR.pattern}|{_STAIN.pattern})", re.IGNORECASE)
_GLUED_NAME = re.compile(r"(?![sftz]\d)[a-z][^_/.]*", re.IGNORECASE)
_MADE_FROM = re.compile(
    r"(?<![a-z])(masks?|labels?|seg|overlay|merged?|composite|flows|outlines|mip|max|proj"
    r"|segmentation|probabilities|predictions?)(?![a-z])",
    re.IGNORECASE,
)
_THUMBNAIL = re.compile(r"[-_ .]thumb(nail)?s?(?![a-z])", re.IGNORECASE)


class Piece(NamedTuple):
    start: int
    stop: int
    kind: str  # an axis, "plate", "well", "site" or `ANY_TEXT`


class Repeats(NamedTuple):
    groups: list[list[str]]  # the names of each field
    pieces: dict[str, list[Piece]]  # of each of those names, the ones that may tell its files apart
    is_a_guess: bool = False  # their channels are only words that differ

    @property
    def axes(self) -> str:
        """Those along which the files of a field differ."""
        found = set()
        for group in self.groups:
            texts = [[name[start:stop] for start, stop, _ in self.pieces[name]] for name in group]
            for piece, values in zip(self.pieces[group[0]], zip(*texts, strict=True), strict=True):
                found |= {piece.kind} if len(set(values)) > 1 else set()
        return "".join(axis for axis in AXES if axis in found)


def thumbnails(names: Collection[str]) -> set[str]:
    """Finds the names that are another's with a word such as `_thumb`."""
    return {
        name for name in names if (plain := _THUMBNAIL.sub("", name)) != name and plain in names
    }


def made_from_others(names: Collection[str]) -> dict[str, str]:
    """Finds the names that are another's with an ending such as `_mask`, and gives the endings."""
    endings = {}
    for name in filter(_MADE_FROM.search, names):
        for mark in re.finditer("[-_ .]", name):
            ending = name[mark.start() :]
            if name[: mark.start()] in names and "/" not in ending and _MADE_FROM.search(ending):
                endings[name] = ending
    return endings


def repeats_in(names: Collection[str], slot: Slot, places: Mapping[str, Place]) -> Repeats:
    """Groups the names that differ only in a channel, a plane or a time. The slot is the well."""
    pieces = {name: list(_numbered_pieces(name, slot.get(name))) for name in names}
    for name, stain in _stains(names).items():
        taken = [*pieces[name], *well_piece(slot.get(name))]
        if not any(overlap(stain, piece) for piece in taken):
            pieces[name] = sorted([*pieces[name], stain])
    known = Repeats(_grouped(pieces), pieces)
    axes = known.axes
    masked = {name: _masked(name, pieces[name], axes) for name in places}
    further = differences.unexplained(masked, places)
    kind = _likeliest_kind(further, axes)
    for name, spans in further.items():
        added = [Piece(*span, ANY_TEXT if at else kind) for at, span in enumerate(spans)]
        kept = [old for old in pieces[name] if not any(overlap(old, new) for new in added)]
        pieces[name] = sorted([*kept, *added])
    return Repeats(_grouped(pieces), pieces, bool(further) and kind == "C")


def _likeliest_kind(differing: Mapping[str, list[differences.Span]], known: str) -> str:
    """Where the channels are known, numbers more likely count planes, and words name plates."""
    if "C" not in known:
        return "C"
    texts = (name[slice(*spans[0])] for name, spans in differing.items() if spans)
    return "Z" if "Z" not in known and all(map(str.isdecimal, texts)) else "plate"


def _masked(name: str, pieces: Sequence[Piece], axes: str) -> str:
    """Hides the pieces along these axes. Each series of a file is a field of its own."""
    spans = [piece[:2] for piece in pieces if piece.kind in axes]
    spans += [match.span() for match in markers.SERIES.finditer(name)]
    for start, stop in spans:
        name = name[:start] + differences.HIDDEN * (stop - start) + name[stop:]
    return name


def _grouped(pieces: Mapping[str, list[Piece]]) -> list[list[str]]:
    groups = defaultdict(list)
    for name, found in pieces.items():
        groups[tuple(between(name, found)), tuple(piece.kind for piece in found)].append(name)
    return [sorted(group) for group in groups.values() if len(group) > 1]


def well_piece(well: re.Match[str] | None) -> list[Piece]:
    return [Piece(*well.span(), "well")] if well else []


def overlap(first: Piece, second: Piece) -> bool:
    return first.start < second.stop and second.start < first.stop


def _numbered_pieces(name: str, well: re.Match[str] | None) -> Iterator[Piece]:
    found = []
    for axis, expressions in _NUMBERED.items():
        for match in (match for expression in expressions for match in expression.finditer(name)):
            stop = match.end()
            if axis == "C" and (named := _name_of_the_channel(name, match)):
                stop = named.end()
            found.append(Piece(match.start("value"), stop, axis))
    taken = well_piece(well)
    for piece in sorted(found):
        if not any(overlap(piece, other) for other in taken):
            taken.append(piece)
            yield piece


def _name_of_the_channel(name: str, number: re.Match[str]) -> re.Match[str] | None:
    glued = _GLUED_NAME.match(name, number.end()) if number[0][0] in "wW" else None
    return glued or _NAME_AFTER_A_NUMBER.match(name, number.end())


def _stains(names: Collection[str]) -> dict[str, Piece]:
    """Finds what stands where a name that is otherwise the same has a known stain.

    Beside a nuclear stain any word will do. Others, such as GFP, may as well name a cell line.
    """
    known: dict[tuple[str, str], bool] = {}  # whether it is nuclear, by what is around it
    for name in names:
        for expression in (_STAIN, _NUCLEAR):
            for match in expression.finditer(name):
                around = name[: match.start()], name[match.end() :]
                is_nuclear = expression is _NUCLEAR and any(around)
                known[around] = known.get(around, False) or is_nuclear
    alike: dict[tuple[str, str], dict[str, Piece]] = defaultdict(dict)
    lengths = {(len(before), len(after)) for before, after in known}
    for name in names:
        for start, after in lengths:
            stop = len(name) - after
            if start < stop and (around := (name[:start], name[stop:])) in known:
                alike[around][name] = Piece(start, stop, "C")
    found: dict[str, Piece] = {}
    for around, pieces in sorted(alike.items(), key=lambda item: not known[item[0]]):
        words = {name: name[piece.start : piece.stop] for name, piece in pieces.items()}
        stains = {name for name, word in words.items() if _is_a_stain(word, known[around])}
        is_a_running_number = any(words[name].isdecimal() for name in words.keys() - stains)
        if len(stains) > 1 and not is_a_running_number:
            found = {name: pieces[name] for name in stains} | found
    return found


def _is_a_stain(word: str, is_beside_nuclei: bool) -> bool:
    is_a_word = re.fullmatch(r"\d*[^\W\d_][^/_]*", word)
    return bool(
        _STAIN.fullmatch(word) or _NUCLEAR.fullmatch(word) or (is_beside_nuclei and is_a_word)
    )


def between(name: str, pieces: Sequence[Piece]) -> list[str]:
    starts = [0, *(piece.stop for piece in pieces)]
    stops = [*(piece.start for piece in pieces), len(name)]
    return [name[start:stop] for start, stop in zip(starts, stops, strict=True)]
