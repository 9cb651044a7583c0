"""Which image each step is given: the last result, a named one, or a channel."""

import keyword
import re
from collections.abc import Callable, Iterable
from typing import Generic, Protocol, TypeVar

from morphchain.spelling import plain

INPUT = "input"  # stands for the image that the pipeline is given
CHANNEL = "channel:"  # before a channel's name, where a step's result has that name too
LONGEST_NAME = 40

# A name becomes a variable of `to_python` and a folder, which Windows must allow.
_TAKEN = re.compile(rf"{INPUT}|image|result|morphchain|con|prn|aux|nul|(com|lpt)\d")

Value = TypeVar("Value")


class Wired(Protocol):
    @property
    def input(self) -> str | None: ...
    @property
    def others(self) -> tuple[tuple[str, str], ...]: ...  # further images, by their keywords
    @property
    def name(self) -> str | None: ...


Item = TypeVar("Item", bound=Wired)


class UnknownChannelError(ValueError):
    pass


class Results(Generic[Value]):
    """What steps have made so far. That may be pixels, or anything that is known about them."""

    def __init__(self, first: Value, channel: Callable[[str], Value]) -> None:
        self.last, self.named, self._first, self._channel = (
            first,
            dict[str, Value](),
            first,
            channel,
        )

    def __getitem__(self, reference: str | None) -> Value:
        if reference is None:
            return self.last
        if reference in self.named:
            return self.named[reference]
        return self._first if reference == INPUT else self._channel(reference)

    def of(
        self, items: Iterable[Item], run: Callable[[Item, Value, dict[str, Value]], Value]
    ) -> "Results[Value]":
        """After `run(item, its input, its other images)` for each."""
        for item in items:
            self.last = run(item, self[item.input], {key: self[one] for key, one in item.others})
            if item.name:
                self.named[item.name] = self.last
        return self


def references(item: Wired) -> list[str]:
    return [*filter(None, [item.input]), *(one for _, one in item.others)]


def read_name(value: object) -> str:
    name = plain(value) if isinstance(value, str) else ""
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name) or len(name) > LONGEST_NAME:
        raise ValueError(f"name must be a word such as nuclei or foci_2, not {value!r}")
    if _TAKEN.fullmatch(name) or keyword.iskeyword(name):
        raise ValueError(f"the name {name!r} is reserved: choose another")
    return name
