"""The columns that an object gains from its ring, its cell and its spots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphchain.objects.properties import FURTHER, Columns
from morphchain.pipelines.assay import Companion


def gained(objects: Columns, companion: Companion, own: Columns, endings: Sequence[str]) -> Columns:
    """`own` has a row for each number that the companion has. For spots those are their parents."""
    rows = own["label"].searchsorted(objects["label"])
    is_there = np.isin(objects["label"], own["label"])

    def column(name: str) -> NDArray[Any]:
        missing = 0 if name in ("area", "count") else np.nan
        return np.where(is_there, np.append(own[name], own[name].dtype.type(0))[rows], missing)

    wanted = (name for name in own if name.startswith(("area", "count", "intensity", *FURTHER)))
    table = {f"{companion.name}_{name}": column(name) for name in wanted}
    for end in endings if companion.role == "ring" else ():
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = objects[f"intensity_mean{end}"] / column(f"intensity_mean{end}")
        table[f"ratio_to_{companion.name}{end}"] = np.where(np.isfinite(ratio), ratio, np.nan)
    return table


def counted(parents: Sequence[NDArray[Any]]) -> Columns:
    labels, counts = np.unique(np.concatenate(parents), return_counts=True)
    return {"label": labels, "count": counts}
