"""Runs Programs on small images, and on stacks of them, with nothing to prepare for each shape."""

from array import array
from collections.abc import Sequence
from ctypes import addressof, c_char
from functools import lru_cache
from math import prod
from operator import add
from typing import Any, NamedTuple

import numpy as np

from morphchain.compiling.jit import Routine, compiled
from morphchain.compiling.threads import each, thread_count
from morphchain.compiling.vectors import VECTOR
from morphchain.engines.cpu import selecting
from morphchain.engines.cpu.assembly import CACHE_LINE, table_of
from morphchain.engines.cpu.buffers import scratch
from morphchain.engines.cpu.canvas import CANVAS_AXIS, LAYOUT, STEP, run_on_canvases
from morphchain.engines.cpu.stencils import COMBINE
from morphchain.engines.cpu.workspace import CURSOR, HEADER, TASK
from morphchain.engines.iteration import Repetition
from morphchain.engines.operands import depth_bits, in_every_lane
from morphchain.geometry.recipe import Term
from morphchain.program.costs import accesses
from morphchain.program.fusion import fused
from morphchain.program.line import round_up
from morphchain.program.node_tables import NODE, selection
from morphchain.program.parts import split
from morphchain.program.table import Border, Mode, Op, Program, Stencil, extremes
from morphchain.tiling.boxes import Array

# Beyond these, streaming gains more than it takes to prepare. Work is in bytes read.
_MOST_CANVAS_BYTES = 512 << 10
_MOST_WORK = 24 << 20
# In a stack of any height, images up to this size are quicker here too.
_MOST_STACKED_BYTES = 16 << 10
_MOST_ACCESSES = 5000
_UNTIL_STABLE = 1 << 62
_at = c_char.from_buffer


class _Outline(NamedTuple):
    """What it takes to decide whether an image is small."""

    batch_axes: int  # the first ones, along which no term moves
    before: tuple[int, ...]
    halo: tuple[int, ...]  # empty if the Program is too long for any image
    accesses: int


class _Template(NamedTuple):
    tables: "array[int]"
    canvases_at: int
    canvas_count: int
    routine: Any


class _Job(NamedTuple):
    tables: "array[int]"
    routine: Any
    workspace_bytes: int
    items: int
    places: tuple[int, ...]

    def fill(self, image: Array, out: Array) -> None:
        tables, routine, size, items, places = self
        try:
            arrays = addressof(_at(image)), addressof(_at(out))  # in a third of NumPy's time
        except TypeError:  # the image is read-only
            arrays = image.ctypes.data, out.ctypes.data
        job = array("q", (tables.buffer_info()[0], *arrays, items, *places))
        _keep, workspace = scratch(size)
        routine(workspace, job.buffer_info()[0], None)


def run(
    program: Program,
    image: Array,
    out: Array,
    dtype: np.dtype[Any],
    repetition: Repetition | None,
    workers: int | None,
) -> bool:
    """Returns False, with nothing done, if the image is not small."""
    passes, is_bool = 1, dtype.kind == "b"
    if repetition:
        if not (repetition.ends and is_bool) or repetition.limit == 0:
            return False
        passes = min(repetition.limit or _UNTIL_STABLE, _UNTIL_STABLE)
    batch_axes, _, halo, count = _outline(program)
    most_bytes = min(_MOST_CANVAS_BYTES, (_MOST_WORK << 3 * is_bool) // count) * bool(halo)
    extents = image.shape[batch_axes:]
    size, pixels = prod(map(add, extents, halo)) * dtype.itemsize, prod(extents)
    items = image.size // pixels
    is_plain = out.dtype == dtype and out.flags.c_contiguous
    is_brief = size * items <= most_bytes
    if not is_brief and not (
        size <= min(most_bytes, _MOST_STACKED_BYTES)
        and is_plain
        and image.dtype == dtype
        and image.flags.c_contiguous
    ):
        return False

    if image.dtype != dtype:
        with np.errstate(invalid="ignore"):  # a signalling NaN is a pixel like any other
            image = image.astype(dtype)
    image, result = np.ascontiguousarray(image), out if is_plain else np.empty(out.shape, dtype)
    tables, canvases_at, canvas_count, routine = _template(program, dtype, passes > 1)
    canvas_bytes = round_up(-(-size // 8) if is_bool else size, VECTOR)
    # Terms reach beyond their canvas, so a spare one lies at either end.
    staging_at = canvases_at + (canvas_count + 2) * canvas_bytes
    rows_at = staging_at + is_bool * (8 * canvas_bytes + CACHE_LINE)
    places = passes, canvas_bytes, canvases_at + canvas_bytes, staging_at, rows_at, *extents[::-1]

    job = _Job(tables, routine, rows_at + 8 * pixels // extents[-1], items, places)

    def compute(band: range) -> None:
        parts = (one.reshape(items, -1)[band.start : band.stop] for one in (image, result))
        job._replace(items=len(band)).fill(*parts)

    if is_brief:
        job.fill(image, result)
    else:
        threads = thread_count(workers)
        step = min(-(-items // threads), 16 * most_bytes // size)
        each(compute, [range(items)[at : at + step] for at in range(0, items, step)], threads)
    if not is_plain:
        with np.errstate(over="ignore"):
            out[...] = result
    return True


@lru_cache(maxsize=1024)
def _outline(program: Program) -> _Outline:
    if (count := accesses(program.stencils)) > _MOST_ACCESSES:
        return _Outline(0, (), (), count)
    reaches = [reach for part in split(program) for reach in part.reaches]
    before = np.maximum(-np.min([reach.low for reach in reaches], axis=0), 0)
    halo = before + np.maximum(np.max([reach.high for reach in reaches], axis=0), 0)
    first = int(np.flatnonzero([*halo[:-1], 1])[0])
    return _Outline(first, tuple(before[first:].tolist()), tuple(halo[first:].tolist()), count)


@lru_cache(maxsize=1024)
def _template(program: Program, dtype: np.dtype[Any], repeats: bool) -> _Template:
    batch_axes, before, halo, _ = _outline(program)
    stencils = list(fused(program.stencils))
    if repeats:  # with halos of zeros, two results can be compared whole
        origin = (0,) * program.ndim
        stencils.append(Stencil(Op.EXTEND, (Term(len(stencils), origin),), Border(Mode.CONSTANT)))
    canvases = _canvases(stencils)
    computed = [stencil for stencil in stencils if stencil.op is not Op.EXTEND]
    term_count = sum(len(stencil.terms) for stencil in computed)
    term_words = 1 + len(halo)
    sizes = (
        HEADER.itemsize,
        LAYOUT.itemsize,
        len(halo) * CANVAS_AXIS.itemsize,
        len(stencils) * STEP.itemsize,
        len(computed) * TASK.itemsize,
        term_count * CURSOR.itemsize,
        term_count * term_words * 8,
        sum(len(stencil.nodes) for stencil in computed) * NODE.itemsize,
    )
    layout_at, axes_at, steps_at, tasks_at, cursors_at, terms_at, nodes_at, end = np.cumsum(
        sizes
    ).tolist()

    steps: list[dict[str, int]] = []
    tasks: list[dict[str, int]] = []
    cursors: list[dict[str, int]] = []
    terms: list[int] = []
    diagrams, slots = b"", 0
    routine: Routine
    for target, stencil in zip(canvases[1:], stencils, strict=True):
        if stencil.border:
            fill = in_every_lane(stencil.border.fill, dtype)
            source = canvases[stencil.terms[0].source]
            steps.append(
                {"target": target, "source": source, "mode": stencil.border.mode, "fill": fill}
            )
            continue
        place = tasks_at + len(tasks) * TASK.itemsize
        steps.append({"target": target, "task": place, "terms": terms_at + 8 * len(terms)})
        task = {"cursors": cursors_at + len(cursors) * CURSOR.itemsize}
        task["nodes"] = nodes_at + len(diagrams)
        for source, offset, height in stencil.terms:
            cursors.append({"depth": depth_bits(height, dtype)})
            terms += canvases[source], *offset[batch_axes:][::-1]
        if stencil.op is Op.SELECT:
            routine, (nodes, count) = selecting.select, selecting.in_bytes(selection(stencil.nodes))
            diagrams, slots = diagrams + nodes.tobytes(), max(slots, count)
        else:
            routine = COMBINE[stencil.op, any(term.height for term in stencil.terms)]
        task["cursors_end"] = cursors_at + len(cursors) * CURSOR.itemsize
        task["nodes_end"] = nodes_at + len(diagrams)
        tasks.append(task | {"routine": compiled(routine, dtype).address})

    slots_at = round_up(end, CACHE_LINE)
    lowest, highest = (in_every_lane(pixel, dtype) for pixel in extremes(dtype))
    header = {"table_bytes": end, "views": layout_at, "slots": slots_at}
    header |= {"prefetches": VECTOR // (2 * CACHE_LINE), "prefetch_step": CACHE_LINE // 2}
    header |= {"lowest": lowest, "highest": highest}
    layout = steps_at, tasks_at, axes_at, steps_at, dtype.kind == "b"
    axes = [{"before": low, "after": whole - low} for low, whole in zip(before, halo, strict=True)]
    tables = (
        table_of(HEADER, [header]),
        np.array(layout, np.int64),
        *map(table_of, (CANVAS_AXIS, STEP, TASK, CURSOR), (axes[::-1], steps, tasks, cursors)),
        np.array(terms, np.int64),
    )
    return _Template(
        array("q", b"".join(table.tobytes() for table in tables) + diagrams),
        slots_at + slots * VECTOR,
        max(canvases) + 1,
        compiled(run_on_canvases, np.dtype(f"u{dtype.itemsize}")).ctypes,
    )


def _canvases(stencils: Sequence[Stencil]) -> list[int]:
    """Where each value lies. A canvas is free again after its last reader, unless the image's."""
    last_reader = {term.source: i for i, stencil in enumerate(stencils) for term in stencil.terms}
    canvases, count = [0], 1
    free: list[int] = []
    for index, stencil in enumerate(stencils):
        done = {canvases[t.source] for t in stencil.terms if last_reader[t.source] == index} - {0}
        if stencil.border and done:  # extended where it lies
            canvases.append(done.pop())
        elif free:
            canvases.append(free.pop())
        else:
            canvases.append(count)
            count += 1
        free += done
    return canvases
