"""Which of a pipeline's results are its objects, and which are their rings, cells and spots."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Self

from morphchain.pipelines.step import Step
from morphchain.pipelines.wiring import INPUT, Results

Role = Literal["ring", "cell", "spots"]


class Companion(NamedTuple):
    """A result that is measured with the objects. Rings and cells have their numbers."""

    name: str
    role: Role
    channel: str  # that it was found in
    parents: str  # the result that tells which object a spot belongs to


class _Origin(NamedTuple):
    name: str | None
    numbering: int | str  # the step or the image that its numbers come from
    channel: str
    role: Role | None = None
    inside: "_Origin | None" = None
    step: int | None = None
    is_labels: bool = True


class Assay(NamedTuple):
    objects: str | None = None  # the result's name, or None if it is the last
    companions: tuple[Companion, ...] = ()
    names: Mapping[int, str] = {}  # for those of them whose steps give none

    @classmethod
    def of(cls, steps: Sequence[Step]) -> Self:
        """The objects are the last result, unless that is a ring, a cell or spots of others."""
        if not any(step._is_wired for step in steps):
            return cls()
        origins = [_given(INPUT)]

        def trace(step: Step, source: _Origin, others: dict[str, _Origin]) -> _Origin:
            origins.append(_traced(step, next(numbers), source, others))
            return origins[-1]

        numbers = iter(range(len(steps)))
        last = Results(_given(INPUT), _given).of(steps, trace).last
        objects, names = _objects_of(last, origins), dict[int, str]()

        def named(one: _Origin, default: str) -> str:
            while not one.name and default in {step.name for step in steps}:
                default += "_"
            return one.name or names.setdefault(one.step or 0, default)

        own, companions = named(objects, "(objects)"), []
        for one in origins:
            if one is objects or not (one.role and (one.name or one is last)):
                continue
            if one.role == "spots" or one.numbering == objects.numbering:
                is_within = one.inside and one.inside.numbering == objects.numbering
                parents = one.inside.name if one.inside and is_within else None
                companions.append(
                    Companion(named(one, one.role), one.role, one.channel, parents or own)
                )
        return cls(own, tuple(companions), names) if companions or objects is not last else cls()


def _given(reference: str) -> _Origin:
    return _Origin(reference, reference, reference)


def _traced(step: Step, number: int, source: _Origin, others: dict[str, _Origin]) -> _Origin:
    operation, own = step.operation, source._replace(name=step.name, step=number)
    if operation.name == "ring":
        return own._replace(role="ring" if own.is_labels else None)
    if seeds := others.get("seeds", others.get("markers")):
        return own._replace(numbering=seeds.numbering, role="cell", is_labels=True)
    if operation.name == "find_spots":
        return _Origin(step.name, number, own.channel, "spots", others.get("inside"), number)
    if operation.kinds.get("labels") == "labels" and operation.name != "label":
        return own
    role = own.role if own.role == "spots" and operation.name == "label" else None
    is_labels = set(operation.kinds.values()) == {"labels"}
    return own._replace(numbering=number, role=role, is_labels=is_labels)


def _objects_of(last: _Origin, origins: Sequence[_Origin]) -> _Origin:
    own = [one for one in reversed(origins) if one.role is None and one.is_labels]
    base = last.inside if last.role == "spots" else last
    alike = [one for one in own if base and one.numbering == base.numbering]
    made = [one for one in own if one.step is not None]
    found = alike or made * (last.role == "spots")
    return found[0] if found and last.role else last
