"""Images whose planes lie in files of their own, and are told apart by those files' names."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import gcd
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from morphchain.files.images import Contents
from morphchain.tiling.boxes import Sliceable, Slices

_AXES = "TCZ"
_FIELD = re.compile(r"\{(\w+)(?::(\d+))?\}")
# An axis, with the letters that announce it and the mark before those, as in "_z{Z}".
_AXIS_IN_A_NAME = re.compile(r"[-_. ]*(?:[A-Za-z]+[-_ ]?)?\{[TCZ](?::\d+)?\}")


class Stack(NamedTuple):
    files: tuple[Path, ...]  # in reading order
    name: Path  # the pattern without its axes, and without a suffix
    values: tuple[tuple[str, tuple[str, ...]], ...]  # for each axis, as the names have them
    problem: str | None  # such as a missing plane
    fields: tuple[tuple[str, str], ...] = ()  # those that are no axes


class Pattern:
    """Such as `{well}_s{site}_w{C}_z{Z}.tif`. It stands for the end of a file's path."""

    def __init__(self, text: str) -> None:
        self._text = text = text.replace("\\", "/")
        names = [name for name, _ in _FIELD.findall(text)]
        self._axes = [axis for axis in _AXES if axis in names]
        if not self._axes:
            raise ValueError(
                f"the pattern {text!r} has no axis: name a field {{Z}}, {{C}} or {{T}}"
            )
        if re.search("[{}]", _FIELD.sub("", text)) or not all(map(str.isidentifier, names)):
            raise ValueError(f"the pattern {text!r} must have its fields like {{well}} or {{C:1}}")
        self._expression = re.compile(f"(?:^|(?<=/)){''.join(self._parts())}$", re.IGNORECASE)

    def _parts(self) -> Iterator[str]:
        seen = set()
        for number, piece in enumerate(re.split(r"(\{.*?\})", self._text)):
            if not number % 2:
                yield "[^/]*".join(map(re.escape, piece.split("*")))
                continue
            name, width = _FIELD.findall(piece)[0]
            letters = r"\d" if name in ("Z", "T") else "[^/]"
            any_width = r"\d+" if name in ("Z", "T") else r"\d+|[^/]+?" if name == "C" else "[^/]+?"
            own = f"{letters}{{{width}}}" if width else any_width
            yield f"(?P={name})" if name in seen else f"(?P<{name}>{own})"
            seen.add(name)

    def matches(self, file: Path) -> bool:
        return bool(self._expression.search(file.absolute().as_posix()))

    def stacks(self, files: Iterable[Path]) -> list[Stack]:
        """Of files that match."""
        groups: dict[Any, list[tuple[dict[str, str], Path]]] = defaultdict(list)
        seen: dict[str, set[str]] = {axis: set() for axis in self._axes}
        for file in files:
            match = self._expression.search(file.absolute().as_posix())
            assert match
            fields = match.groupdict()
            others = tuple(value for name, value in fields.items() if name not in self._axes)
            groups[match.string[: match.start()], others].append((fields, file))
            for axis in self._axes:
                seen[axis].add(fields[axis])
        return [self._stack(Path(above), members, seen) for (above, _), members in groups.items()]

    def _stack(
        self, above: Path, members: list[tuple[dict[str, str], Path]], seen: dict[str, set[str]]
    ) -> Stack:
        fields, problem = members[0][0], None
        by_place: dict[tuple[Any, ...], Path] = {}
        for own, file in members:
            place = tuple(_ordered(own[axis]) for axis in self._axes)
            if (twin := by_place.setdefault(place, file)) != file:
                problem = f"{twin.name} and {file.name} stand for the same plane. See --exclude"
        values = [_values(a, {own[a] for own, _ in members}, seen[a]) for a in self._axes]
        files = []
        for wanted in product(*values):
            if (found := by_place.get(tuple(map(_ordered, wanted)))) is None:
                missing = _filled(self._text, fields | dict(zip(self._axes, wanted, strict=True)))
                problem = problem or f"a plane is missing: {missing}"
                break
            files.append(found)
        stem = _AXIS_IN_A_NAME.sub("", re.sub(r"(\.ome)?\.\w+$|\*", "", self._text, flags=re.I))
        parts = [part.strip("-_. ") for part in _filled(stem, fields).split("/")]
        name = above.joinpath(*(list(filter(None, parts)) or [above.name or "stack"]))
        listed = tuple(files if problem is None else (file for _, file in members))
        others = tuple((key.lower(), own) for key, own in fields.items() if key not in self._axes)
        return Stack(listed, name, tuple(zip(self._axes, values, strict=True)), problem, others)


def _filled(text: str, fields: dict[str, str]) -> str:
    return _FIELD.sub(lambda field: fields[field[1]], text)


def _ordered(value: str) -> tuple[Any, ...]:
    """Numbers count by their value, also within a name."""
    return tuple(int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", value)))


def _values(axis: str, own: set[str], seen: set[str]) -> tuple[str, ...]:
    """Those that an image must have: every channel, and planes in even steps."""
    if axis == "C":
        return tuple(sorted({_ordered(value): value for value in seen}.values(), key=_ordered))
    first, last = min(map(int, own)), max(map(int, own))
    numbers = range(first, last + 1, gcd(*(int(value) - first for value in seen)) or 1)
    width = min(map(len, own))
    return tuple(f"{number:0{width}}" for number in numbers[: 2 * len(own) + 1])


@dataclass(frozen=True, eq=False)
class _Stacked:
    members: tuple[Sliceable, ...]
    counts: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.counts, *self.members[0].shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.members[0].dtype

    def __getitem__(self, slices: Slices) -> Any:
        outer, inner = slices[: len(self.counts)], slices[len(self.counts) :]
        numbers = np.arange(len(self.members)).reshape(self.counts)[outer]
        pixels = np.empty([span.stop - span.start for span in slices], self.dtype)
        for place, number in np.ndenumerate(numbers):
            pixels[place] = self.members[number][inner]
        return pixels


@dataclass(frozen=True, eq=False)
class _Member:
    """Names its file in an error."""

    path: Path
    pixels: Sliceable

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.pixels.dtype

    def __getitem__(self, slices: Slices) -> Any:
        return _naming(self.path, lambda _: self.pixels[slices])


def _naming(path: Path, function: Callable[[Path], Any]) -> Any:
    try:
        return function(path)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error


def read(stack: Stack, read_file: Callable[[Path], Contents]) -> Contents:
    if stack.problem:
        raise ValueError(stack.problem)
    values, members, names = dict(stack.values), [], []
    first = None
    for path in stack.files:
        image, *others = _naming(path, read_file).images
        first = first or image
        if others or set(image.axes) & set(values):
            raise ValueError(f"{path.name} is a stack or a series of its own: {image}")
        if (image.axes, image.pixels.shape, image.pixels.dtype) != (
            first.axes,
            first.pixels.shape,
            first.pixels.dtype,
        ):
            raise ValueError(f"{path.name} is {image}, but {stack.files[0].name} is {first}")
        members.append(_Member(path, image.pixels))
        names.append(image.channels[0] if len(image.channels) == 1 else "")
    assert first is not None
    counts, numbers = tuple(map(len, values.values())), values.get("C", ())
    notes = first.notes
    if all(map(str.isdecimal, numbers)) and [*map(int, numbers)] != [*range(len(numbers))]:
        pairs = ", ".join(f"{own} is {number}" for number, own in enumerate(numbers))
        notes = (*notes, f"Channels are counted from 0, so of those in the files' names {pairs}")
    return Contents(
        [
            replace(
                first,
                pixels=_Stacked(tuple(members), counts),
                axes="".join(values) + first.axes,
                channels=_channels(values, np.reshape(names, counts))
                or first.channels[: None if "C" not in values else 0],
                name=stack.name.name,
                notes=notes,
                levels=(),
                overviews=(),
                described_by=f"the files' names, and {first.described_by or 'the first file'}",
                native={key: one for key, one in first.native.items() if key == "tiff"},
            )
        ]
    )


def _channels(values: dict[str, tuple[str, ...]], own: Any) -> tuple[str, ...]:
    """As the files' names have them, or else their headers."""
    if "C" not in values or not all(map(str.isdigit, values["C"])):
        return values.get("C", ())
    names = (
        np.moveaxis(own, list(values).index("C"), 0).reshape(len(values["C"]), -1)[:, 0].tolist()
    )
    return tuple(names) if all(names) else ()
