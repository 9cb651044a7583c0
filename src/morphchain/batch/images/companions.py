"""The columns that an object gains from its ring, its cell and its spots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.objects.properties import FURTHER, Columns
from morphchain.pipelines.assay import Companion

TOUCHES_BORDER = "touches_border"


def gained(
    objects: Columns,
    companion: Companion,
    own: Columns,
    endings: Sequence[str],
    shape: Sequence[int],
) -> Columns:
    """Gives the columns for the objects of a plane or volume of this shape.

    `own` has a row for each number that the companion has. For spots those are their parents.
    """
    if companion.role == "cell":
        own = own | {TOUCHES_BORDER: _touches_border(own, shape)}
    rows = own["label"].searchsorted(objects["label"])
    is_there = np.isin(objects["label"], own["label"])

    def column(name: str) -> NDArray[Any]:
        missing = 0 if name in ("area", "count", TOUCHES_BORDER) else np.nan
        return np.where(is_there, np.append(own[name], own[name].dtype.type(0))[rows], missing)

    beginnings = "area", "count", "intensity", *FURTHER, TOUCHES_BORDER
    wanted = (name for name in own if name.startswith(beginnings))
    table = {f"{companion.name}_{name}": column(name) for name in wanted}
    for end in endings if companion.role == "ring" else ():
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = objects[f"intensity_mean{end}"] / column(f"intensity_mean{end}")
        table[f"ratio_to_{companion.name}{end}"] = np.where(np.isfinite(ratio), ratio, np.nan)
    return table


def _touches_border(cells: Columns, shape: Sequence[int]) -> NDArray[Any]:
    """Gives 1 for a cell that reaches the image's side.

    The top and bottom of a stack do not count, since in a thin one nearly every cell reaches them.
    """
    ndim = len(shape)
    touches = np.zeros(len(cells["label"]), np.int64)
    for axis in range(ndim)[-2:]:
        touches |= cells[f"bbox-{axis}"] == 0
        touches |= cells[f"bbox-{ndim + axis}"] == shape[axis]
    return touches


def counted(parents: Sequence[NDArray[Any]]) -> Columns:
    labels, counts = np.unique(np.concatenate(parents), return_counts=True)
    return {"label": labels, "count": counts}
