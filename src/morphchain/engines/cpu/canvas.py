"""The routine that runs a whole Program on small images, one stencil after another.

Each value lies whole on a *canvas*: the image with a halo, as one line. The tables hold offsets
along each axis, and become distances along the line only here, so they serve every shape.
Bool takes a byte a pixel, with all of its bits alike.
"""

from typing import Any

from morphchain.engines.cpu.border_maps import CONSTANT, folded
from morphchain.engines.cpu.jit import Pixel, inlined
from morphchain.engines.cpu.memory import (
    call,
    copy_bytes,
    peek,
    peek_word,
    pixels_at,
    poke,
    poke_word,
    rows_of,
    size_of,
)
from morphchain.engines.cpu.workspace import CURSOR_BYTES, cursor_at, header_at, task_at
from morphchain.program.table import record

# What changes from call to call. The image's extents follow it.
JOB = record("template", "image", "out", "items", "passes", "canvas_bytes", "canvases", "rows")
# It follows the workspace's header. Most of it is places.
LAYOUT = record("steps", "steps_end", "axes", "axes_end", "is_bool")
# One for each stencil. Without a task it is an EXTEND. `source` and `target` count canvases.
STEP = record("task", "terms", "target", "source", "mode", "fill")
# `pitch` is in bytes. The last axis comes first.
CANVAS_AXIS = record("before", "after", "extent", "pitch")

job_at, layout_at, step_at, axis_at = map(rows_of, (JOB, LAYOUT, STEP, CANVAS_AXIS))
_JOB_BYTES, _STEP_BYTES, _AXIS_BYTES = JOB.itemsize, STEP.itemsize, CANVAS_AXIS.itemsize


def run_on_canvases(workspace: int, job_address: int, pixel: Pixel) -> None:
    job = job_at(job_address)
    copy_bytes(workspace, job.template, header_at(job.template).table_bytes)
    header = header_at(workspace)
    header.segment_bytes = job.canvas_bytes
    layout = layout_at(workspace + header.views)
    rows_end = _lay_out(workspace, layout, job_address, pixel)
    row_bytes = axis_at(workspace + layout.axes).extent * size_of(pixel)
    first = workspace + job.canvases
    last = first + step_at(workspace + layout.steps_end - _STEP_BYTES).target * job.canvas_bytes
    image, out = job.image, job.out
    for _ in range(job.items):
        for row in range(workspace + job.rows, rows_end, 8):
            copy_bytes(first + peek_word(row), image, row_bytes)
            image += row_bytes
        if layout.is_bool:
            _spell_truth(first, job.canvas_bytes, 255, pixel)
        for remaining in range(job.passes, 0, -1):
            for step in range(workspace + layout.steps, workspace + layout.steps_end, _STEP_BYTES):
                _run_step(workspace, layout, job, step_at(step), pixel)
            if remaining == 1 or not _carry_over(first, last, job.canvas_bytes):
                break
        if layout.is_bool:
            _spell_truth(last, job.canvas_bytes, 1, pixel)
        for row in range(workspace + job.rows, rows_end, 8):
            copy_bytes(out, last + peek_word(row), row_bytes)
            out += row_bytes


@inlined
def _lay_out(workspace: int, layout: Any, job_address: int, pixel: Pixel) -> int:
    """Notes the pitches, and lists where the image's rows start. Returns the list's end."""
    rows, extent = workspace + job_at(job_address).rows, job_address + _JOB_BYTES
    pitch, listed = size_of(pixel), 8
    poke_word(rows, 0)
    for place in range(layout.axes, layout.axes_end, _AXIS_BYTES):
        axis = axis_at(workspace + place)
        axis.extent, axis.pitch = peek_word(extent), pitch
        count = axis.extent if place > layout.axes else 1
        for index in range(count - 1, -1, -1):
            for row in range(rows, rows + listed, 8):
                poke_word(row + index * listed, peek_word(row) + (axis.before + index) * pitch)
        pitch *= axis.before + axis.extent + axis.after
        listed, extent = listed * count, extent + 8
    header_at(workspace).end = pitch
    return int(rows + listed)


@inlined
def _run_step(workspace: int, layout: Any, job: Any, step: Any, pixel: Pixel) -> None:
    target = job.canvases + step.target * job.canvas_bytes
    if not step.task:
        if step.source != step.target:
            source = job.canvases + step.source * job.canvas_bytes
            copy_bytes(workspace + target, workspace + source, job.canvas_bytes)
        for place in range(layout.axes, layout.axes_end, _AXIS_BYTES):
            canvas = workspace + target
            end = canvas + header_at(workspace).end
            _extend(canvas, end, axis_at(workspace + place), step, pixel)
        return
    task, term = task_at(workspace + step.task), workspace + step.terms
    for cursor in range(workspace + task.cursors, workspace + task.cursors_end, CURSOR_BYTES):
        at = job.canvases + peek_word(term) * job.canvas_bytes
        for place in range(layout.axes, layout.axes_end, _AXIS_BYTES):
            term += 8
            at += peek_word(term) * axis_at(workspace + place).pitch
        term += 8
        cursor_at(cursor).at = at
    task.head = target
    call(task.routine, workspace, workspace + step.task)


@inlined
def _extend(canvas: int, end: int, axis: Any, step: Any, pixel: Pixel) -> None:
    """Fills the halo along one axis, whose rows or planes are complete along the later ones."""
    pitch, fill, is_constant = axis.pitch, step.fill, step.mode == CONSTANT
    span = pitch * (axis.before + axis.extent + axis.after)
    for number in range(axis.before + axis.after):
        index = number - axis.before + (axis.extent if number >= axis.before else 0)
        distance = (folded(index, axis.extent, step.mode) - index) * pitch
        at = canvas + (axis.before + index) * pitch
        while at < end:
            if pitch == size_of(pixel):
                poke(at, fill if is_constant else peek(at + distance, pixel), pixel)
            elif is_constant:
                for x in range(at, at + pitch, size_of(pixel)):
                    poke(x, fill, pixel)
            else:
                copy_bytes(at, at + distance, pitch)
            at += span


@inlined
def _spell_truth(canvas: int, size: int, true: int, pixel: Pixel) -> None:
    bools = pixels_at(canvas, pixel)
    for x in range(size):
        bools[x] = true if bools[x] else 0


@inlined
def _carry_over(image: int, result: int, size: int) -> bool:
    """Makes the result the next pass's image. Returns whether that changes anything."""
    changes = 0
    for x in range(0, size, 8):
        changes |= peek_word(image + x) ^ peek_word(result + x)
    copy_bytes(image, result, size)
    return changes != 0
