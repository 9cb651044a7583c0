"""Morphology on label images, in a time that does not depend on the number of labels."""

from typing import Any

import numpy as np

from morphchain.arguments.axes import Axes
from morphchain.arguments.balls import Spacing, ball_within, nearness
from morphchain.arguments.call import Call, ProgramWriter
from morphchain.arguments.docstrings import documented
from morphchain.arguments.footprints import read_footprint, read_structure
from morphchain.program import label_formulas
from morphchain.tiling.boxes import Array


def _on_labels(
    call: Call, formula: ProgramWriter, radius: float, spacing: Spacing, grows: bool
) -> Array:
    if call.dtype.kind == "f":
        raise TypeError(f"labels must be integers, not {call.dtype}: convert them with astype")
    footprints = [read_footprint(ball_within(call.extents, radius, spacing))]
    if grows:
        footprints.append((read_structure(nearness(call.extents, radius, spacing)),))
    if call.out is not None and call.out.dtype != call.dtype:
        raise TypeError(f"out has dtype {call.out.dtype}, but the labels {call.dtype}")
    # A reflected pixel is farther away than its original, so this ignores the border.
    return call.apply(formula, footprints, "reflect", dtype=np.dtype(f"u{call.dtype.itemsize}"))


@documented
def erode_labels(
    labels: Any,
    radius: float,
    *,
    spacing: Spacing = None,
    background_only: bool = False,
    out: Array = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Array:
    """Shrinks every label by `radius`, which also separates labels that touch.

    Parameters
    ----------
    {labels}
    background_only : bool
        Work from the background alone, and leave the borders between labels as they are.
    {out}
    {placement}

    Returns
    -------
    array
        Of the labels' shape and dtype.

    Examples
    --------
    >>> erode_labels([0, 1, 1, 1, 2, 2, 2, 0], 1).tolist()
    [0, 0, 1, 0, 0, 2, 0, 0]
    """
    call = Call(labels, out, axes, channel_axis, device, workers)
    formula = label_formulas.erosion_from_background if background_only else label_formulas.erosion
    return _on_labels(call, formula, radius, spacing, grows=False)


@documented
def dilate_labels(
    labels: Any,
    radius: float,
    *,
    spacing: Spacing = None,
    out: Array = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Array:
    """Gives each background pixel the nearest label within `radius`.

    Labels are never overwritten. Of equally near labels the highest wins, with negative ones
    counting as higher than the rest. Ties apart, this is `skimage.segmentation.expand_labels`.

    Parameters
    ----------
    {labels}
    {out}
    {placement}

    Returns
    -------
    array
        Of the labels' shape and dtype.

    Examples
    --------
    >>> dilate_labels([3, 0, 0, 0, 7, 0, 0, 0], 2).tolist()
    [3, 3, 7, 7, 7, 7, 7, 0]
    """
    call = Call(labels, out, axes, channel_axis, device, workers)
    return _on_labels(call, label_formulas.dilation, radius, spacing, grows=True)


@documented
def open_labels(
    labels: Any,
    radius: float,
    *,
    spacing: Spacing = None,
    background_only: bool = False,
    out: Array = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Array:
    """Keeps of each label the parts that a ball of `radius` fits into.

    Parameters
    ----------
    {labels}
    background_only : bool
        Work from the background alone, and leave the borders between labels as they are.
    {out}
    {placement}

    Returns
    -------
    array
        Of the labels' shape and dtype.

    Examples
    --------
    >>> open_labels([0, 1, 1, 1, 2, 2, 0], 1).tolist()
    [0, 1, 1, 1, 0, 0, 0]
    """
    call = Call(labels, out, axes, channel_axis, device, workers)
    formula = label_formulas.opening_from_background if background_only else label_formulas.opening
    return _on_labels(call, formula, radius, spacing, grows=False)


@documented
def close_labels(
    labels: Any,
    radius: float,
    *,
    spacing: Spacing = None,
    out: Array = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Array:
    """Fills the holes and bays of each label that a ball of `radius` does not fit into.

    A background pixel gets a label if its whole ball gets that label from `dilate_labels`, so the
    gaps between different labels stay open.

    Parameters
    ----------
    {labels}
    {out}
    {placement}

    Returns
    -------
    array
        Of the labels' shape and dtype.

    Examples
    --------
    >>> close_labels([1, 0, 1, 0, 2, 0, 2], 1).tolist()
    [1, 1, 1, 0, 2, 2, 2]
    """
    call = Call(labels, out, axes, channel_axis, device, workers)
    return _on_labels(call, label_formulas.closing, radius, spacing, grows=True)
