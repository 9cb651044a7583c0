"""Writes the pattern for `--stack` that users can paste, where names leave a doubt."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import takewhile

from morphchain.files.plates import markers
from morphchain.files.plates.addresses import AXES
from morphchain.files.plates.differences import shared_start
from morphchain.files.plates.repeats import ANY_TEXT, Piece, Repeats, between, overlap, well_piece
from morphchain.files.plates.unknown_names import Slot


def pattern_for(suffixes: Mapping[str, str], slot: Slot, repeats: Repeats, has_plates: bool) -> str:
    """Writes a pattern for `--stack` that fits the most usual kind of these names.

    `suffixes` has each name's. With `has_plates`, what differs before the well is the plate.
    """
    axes = repeats.axes
    kinds: dict[tuple[str, ...], dict[str, list[Piece]]] = defaultdict(dict)
    for name in [name for group in repeats.groups for name in group] or slot:
        pieces = [
            piece for piece in repeats.pieces[name] if piece.kind in (*axes, "plate", ANY_TEXT)
        ]
        pieces = _with_place(name, pieces, slot.get(name))
        kinds[tuple(_kind_in_context(name, piece) for piece in pieces)][name] = pieces
    alike = max(kinds.values(), key=len)
    order = [piece.kind for piece in next(iter(alike.values()))]
    gaps = zip(*(between(name, pieces) for name, pieces in alike.items()), strict=True)
    used: Counter[str] = Counter()
    parts = []
    for number, texts in enumerate(gaps):
        is_plate = has_plates and "well" in order[number:] and not used["plate"]
        # A pattern stands for the end of a path, so it can leave the first folders out.
        texts = texts if number else tuple(text.rpartition("/")[2] for text in texts)
        parts.append(_generalised(texts, "plate" if is_plate else "name", used))
        if number < len(order):
            values = [name[slice(*pieces[number][:2])] for name, pieces in alike.items()]
            parts.append(_field(order[number], values, used))
    endings = {suffixes[name] for name in alike}
    return "".join(parts) + (endings.pop() if len(endings) == 1 else ".*")


def _kind_in_context(name: str, piece: Piece) -> str:
    """Adds the signs on both sides, by which a folder's unlike namings are told apart."""
    around = name[max(piece.start - 1, 0) : piece.start] + name[piece.stop : piece.stop + 1]
    return piece.kind + re.sub(r"[^\W_]", "a", around)


def _with_place(name: str, pieces: list[Piece], well: re.Match[str] | None) -> list[Piece]:
    """Adds the well, the site, a later plate, and each slash, since no field can hold one."""
    pieces = [*pieces, *well_piece(well)]
    for match in markers.SITE.finditer(name) if well else ():
        site = Piece(*match.span("value"), "site")
        if not any(overlap(site, piece) for piece in pieces):
            pieces.append(site)
            break
    if well and (later := markers.PLATE.search(name, well.end())):
        plate = Piece(*later.span(), "plate")
        pieces += [] if any(overlap(plate, piece) for piece in pieces) else [plate]
    first = min(pieces).start
    slashes = (Piece(at, at + 1, "/") for at in range(first, len(name)) if name[at] == "/")
    return sorted([*pieces, *(s for s in slashes if not any(overlap(s, p) for p in pieces))])


def _field(kind: str, values: list[str], used: Counter[str]) -> str:
    is_constant = len(set(values)) == 1
    if kind == "/" or (kind in AXES and is_constant):
        return values[0]
    used[kind] += 1
    return f"{{{kind}}}" if used[kind] == 1 and kind != ANY_TEXT else ANY_TEXT


def _generalised(texts: Sequence[str], field: str, used: Counter[str]) -> str:
    """Keeps the words that all texts start and end with, and makes a field of what is between."""
    words = [re.findall(r"\d+|[^\W\d_]+|.", text) for text in dict.fromkeys(texts)]
    if len(words) == 1:
        return re.sub("[{}]", "*", texts[0])
    shortest = min(map(len, words))
    # A field takes whole words, as in `{name}_` for `exp1_` and `exp2_`, and is never empty.
    head = shared_start(words)[: max(shortest - 1, 0)]
    tail = shared_start([each[::-1] for each in words])[: max(shortest - 1 - len(head), 0)]
    head = head[: len(head) - len(list(takewhile(str.isalnum, reversed(head))))]
    used[field] += 1
    name = field if used[field] == 1 else f"{field}{used[field]}"
    middle = f"{{{name}}}" if shortest else "*"
    return re.sub("[{}]", "*", "".join(head)) + middle + re.sub("[{}]", "*", "".join(tail[::-1]))
