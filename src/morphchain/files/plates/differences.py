"""Finds where the names of one well differ, in words that no list could know.

A well's images are added up only if their names merely count. `B02_Ki67` and `B02_EdU` do more, and
so do two names with one site. Such files are more likely channels than further fields.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import takewhile

from morphchain.files.images import Place
from morphchain.files.plates import markers

Span = tuple[int, int]
Words = list[re.Match[str]]

HIDDEN = "\0"  # stands for each character of a name that is already explained

_WORD = re.compile(rf"{HIDDEN}+|\d+|[^\W\d_]+|.")
_COUNTER = re.compile(
    r"[0-9a-f]{8,}(?:-[0-9a-f]{4,})*|(?<![a-z])(?:[a-z]|left|right|top|bottom|upper|lower|middle"
    rf"|centre|center)(?![a-z])|[\W\d_{HIDDEN}]",
    re.IGNORECASE,
)
# These numbers are no sites: days or Cellomics' dyes, and wavelengths.
_TELLING_NUMBER = re.compile(r"(?<![a-z])d\d+|\d+ ?nm", re.IGNORECASE)


def unexplained(masked: Mapping[str, str], places: Mapping[str, Place]) -> dict[str, list[Span]]:
    """Gives the parts by which each name differs from others of its field, the most telling first.

    `masked` has each name with its known channel, plane and time hidden.
    """
    marked = {name: tuple(markers.SITE.findall(masked[name])) for name in places}
    by_site = _grouped((name, (*place[:3], marked[name])) for name, place in places.items())
    by_well = _grouped((name, (*place[:2], marked[name])) for name, place in places.items())
    for groups in by_site, by_well:
        spans: dict[str, list[Span]] = {}
        for group in groups:
            texts = [masked[name] for name in group]
            if marked[group[0]] or len(set(map(_meaning, texts))) > 1:
                spans |= dict(zip(group, _differing(texts), strict=True))
        if any(spans.values()):
            return spans
    return {}


def _grouped(pairs: Iterable[tuple[str, Hashable]]) -> list[list[str]]:
    groups = defaultdict(list)
    for name, key in pairs:
        groups[key].append(name)
    return [group for group in groups.values() if len(group) > 1]


def _meaning(text: str) -> tuple[str, ...]:
    """Gives what is left of a text without all that only counts."""
    return _COUNTER.sub("", text).lower(), *_TELLING_NUMBER.findall(text)


def _differing(texts: Sequence[str]) -> list[list[Span]]:
    """Compares the texts part by part, if underscores and slashes cut them all alike."""
    words = [list(_WORD.finditer(text)) for text in texts]
    parts = list(map(_parts, words))
    if len(set(map(len, parts))) > 1:
        parts = [[each] for each in words]
    columns = [each for each in zip(*parts, strict=True) if len(set(map(_spelt, each))) > 1]
    columns.sort(key=lambda column: len({_meaning("".join(_spelt(each))) for each in column}) == 1)
    spans = list(map(_without_shared_ends, columns))
    return [[column[number] for column in spans] for number in range(len(texts))]


def _parts(words: Words) -> list[Words]:
    parts: list[Words] = [[]]
    for word in words:
        if word[0] in "_/":
            parts.append([])
        else:
            parts[-1].append(word)
    return parts


def _spelt(words: Words) -> tuple[str, ...]:
    return tuple(HIDDEN if HIDDEN in word[0] else word[0] for word in words)


def _without_shared_ends(column: Sequence[Words]) -> list[Span]:
    """A span is empty where a name has nothing but what all have."""
    spellings = list(map(_spelt, column))
    head = len(shared_start(spellings))
    tail = len(shared_start([spelling[head:][::-1] for spelling in spellings]))
    middles = [words[head : len(words) - tail] for words in column]
    return [(words[0].start(), words[-1].end()) if words else (0, 0) for words in middles]


def shared_start(lists: Iterable[Sequence[str]]) -> list[str]:
    columns = takewhile(lambda words: len(set(words)) == 1, zip(*lists, strict=False))
    return [words[0] for words in columns]
