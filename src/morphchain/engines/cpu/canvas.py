"""The routine that runs a whole Program on small images, one stencil after another.

Each value lies whole on a *canvas*: the image with a halo, as one line. The tables hold offsets
along each axis, and become distances along the line only here, so they serve every shape.
Bool takes a bit a pixel, and is unpacked to a *staging* canvas of bytes to get its border.
"""

from typing import Any

from morphchain.compiling.jit import Pixel, helper
from morphchain.compiling.memory import (
    call,
    copy_bytes,
    peek,
    peek_word,
    poke,
    poke_word,
    rows_of,
    size_of,
)
from morphchain.compiling.vectors import pack_word, unpack_word
from morphchain.engines.cpu.border_maps import CONSTANT, folded
from morphchain.engines.cpu.workspace import CURSOR_BYTES, cursor_at, header_at, task_at
from morphchain.program.table import record

# What changes from call to call. The image's extents follow it.
JOB = record(
    *("template", "image", "out", "items", "passes", "canvas_bytes"),
    *("canvases", "staging", "rows"),  # places
)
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
    staging, image, out = workspace + job.staging, job.image, job.out
    read_to, write_from = (staging, staging) if layout.is_bool else (first, last)
    for _ in range(job.items):
        for row in range(workspace + job.rows, rows_end, 8):
            copy_bytes(read_to + peek_word(row), image, row_bytes)
            image += row_bytes
        header.read_at, header.write_at = image, out  # the stencils fetch these meanwhile
        if layout.is_bool:
            _pack(first, staging, header.end)
        for remaining in range(job.passes, 0, -1):
            for step in range(workspace + layout.steps, workspace + layout.steps_end, _STEP_BYTES):
                if step_at(step).task:
                    _compute(workspace, layout, job, step_at(step))
                else:
                    _extend(workspace, layout, job, step_at(step), pixel)
            if remaining == 1 or not _carry_over(first, last, header.end):
                break
        if layout.is_bool:
            _unpack(staging, last, header.end)
        for row in range(workspace + job.rows, rows_end, 8):
            copy_bytes(out, write_from + peek_word(row), row_bytes)
            out += row_bytes


@helper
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


@helper
def _compute(workspace: int, layout: Any, job: Any, step: Any) -> None:
    task, term = task_at(workspace + step.task), workspace + step.terms
    for cursor in range(workspace + task.cursors, workspace + task.cursors_end, CURSOR_BYTES):
        source, distance = job.canvases + peek_word(term) * job.canvas_bytes, 0
        for place in range(layout.axes, layout.axes_end, _AXIS_BYTES):
            term += 8
            distance += peek_word(term) * axis_at(workspace + place).pitch
        term += 8
        cursor_at(cursor).at = source + (distance >> 3 if layout.is_bool else distance)
        cursor_at(cursor).skipped_bits = distance & 7
    task.head = job.canvases + step.target * job.canvas_bytes
    call(task.routine, workspace, workspace + step.task)


@helper
def _extend(workspace: int, layout: Any, job: Any, step: Any, pixel: Pixel) -> None:
    source = workspace + job.canvases + step.source * job.canvas_bytes
    target = workspace + job.canvases + step.target * job.canvas_bytes
    canvas, size = workspace + job.staging if layout.is_bool else target, header_at(workspace).end
    if layout.is_bool:
        _unpack(canvas, source, size)
    elif source != target:
        copy_bytes(target, source, size)
    for place in range(layout.axes, layout.axes_end, _AXIS_BYTES):
        _fill_halo(canvas, canvas + size, axis_at(workspace + place), step, pixel)
    if layout.is_bool:
        _pack(target, canvas, size)


@helper
def _fill_halo(canvas: int, end: int, axis: Any, step: Any, pixel: Pixel) -> None:
    """Along one axis, whose rows or planes are complete along the later ones."""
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


@helper
def _pack(bits: int, bools: int, count: int) -> None:
    for x in range(count, count + 64, 8):  # so that equal images give equal words
        poke_word(bools + x, 0)
    for x in range(0, count, 64):
        pack_word(bits + (x >> 3), bools + x)


@helper
def _unpack(bools: int, bits: int, count: int) -> None:
    for x in range(0, count, 64):
        unpack_word(bools + x, bits + (x >> 3))


@helper
def _carry_over(image: int, result: int, count: int) -> bool:
    """Makes so many bits the next pass's image. Returns whether that changes anything."""
    changes = 0
    for x in range(0, (count + 7) >> 3, 8):
        changes |= peek_word(image + x) ^ peek_word(result + x)
        poke_word(image + x, peek_word(result + x))
    return changes != 0
