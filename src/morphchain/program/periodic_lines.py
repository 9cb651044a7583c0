"""Gathers the links of a part's chains into periodic lines, which cost one pass each."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from math import gcd
from operator import sub

from morphchain.geometry.recipe import Offset, Term
from morphchain.program.fusion import gathers_flatly
from morphchain.program.parts import Part
from morphchain.program.table import Op, PeriodicLine, Stencil, renumbered


def with_lines(part: Part, lengths: range) -> Part:
    """The same part, with those links as `lines` that make up lines of these lengths."""
    stencils, steps = _without_links(part)
    number, inputs = {value: value for value in range(len(part.inputs))}, len(part.inputs)
    made: list[Stencil] = []
    for value, stencil in stencils.items():
        made.append(renumbered(stencil, number))
        lines = _joined(steps[value], lengths[-1])
        for step, points in sorted(
            (one for one in lines if one.points not in lengths),
            key=lambda one: (one.step[:-1], abs(one.step[-1])),
        ):
            offsets = (tuple(index * one for one in step) for index in range(points))
            source = inputs + len(made) - 1
            made.append(Stencil(stencil.op, tuple(Term(source, one) for one in offsets)))
        made[-1] = made[-1]._replace(lines=tuple(one for one in lines if one.points in lengths))
        number[value] = inputs + len(made) - 1
    return replace(part, stencils=tuple(made)) if any(one.lines for one in made) else part


def _without_links(part: Part) -> tuple[dict[int, Stencil], dict[int, list[Offset]]]:
    """The other stencils by their values, and the steps of the links that follow each.

    A link is two terms, in different rows, of a value that nothing else reads.
    """
    stencils = dict(enumerate(part.stencils, len(part.inputs)))
    readers: dict[int, set[int]] = defaultdict(set)
    for value, stencil in stencils.items():
        for term in stencil.terms:
            readers[term.source].add(value)

    steps: dict[int, list[Offset]] = defaultdict(list)
    for value in list(stencils)[:-1]:
        while value in stencils and len(readers[value]) == 1:
            own, reader = stencils[value], stencils[user := min(readers[value])]
            terms = sorted(term for term in reader.terms if term.source == value)
            is_alike = own.op is reader.op and gathers_flatly(own) and gathers_flatly(reader)
            if not is_alike or own.op is Op.AGREE or len(terms) != 2:
                break
            if not any((step := tuple(map(sub, terms[1].offset, terms[0].offset)))[:-1]):
                break
            steps[value].append(step)
            stencils[user] = reader._replace(terms=tuple(t for t in reader.terms if t != terms[1]))
            if len(reader.terms) == 2 and readers[user]:  # all that is left of it is a shift
                del stencils[user]
                readers[value] = readers[user]
                for later in readers[user]:
                    own_terms = stencils[later].terms
                    shifted = (terms[0].through(t) if t.source == user else t for t in own_terms)
                    stencils[later] = stencils[later]._replace(terms=tuple(shifted))
    return stencils, steps


def _joined(steps: Iterable[Offset], most_points: int) -> list[PeriodicLine]:
    """Links commute. One lengthens a line of its direction if it leaves no gap in it."""
    lines: list[PeriodicLine] = []
    for step in sorted(steps, key=lambda step: gcd(*step)):
        for index, line in enumerate(lines):
            more = gcd(*step) // gcd(*line.step)
            is_along = step == tuple(more * one for one in line.step)
            if is_along and more <= line.points <= most_points - more:
                lines[index] = line._replace(points=line.points + more)
                break
        else:
            lines.append(PeriodicLine(step, 2))
    return lines
