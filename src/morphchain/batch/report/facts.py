"""The few numbers about one image that the report compares with the others."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from morphchain.batch.images.interpreting import with_colours_as_channels
from morphchain.batch.images.measuring import Measured, endings
from morphchain.batch.images.processing import Process
from morphchain.batch.nucleus_size import reading

BINS_AN_OCTAVE = 8

_FEWEST_AT_THE_TOP = 2  # objects: one has the highest value in any image


def facts_of(process: Process, items: Sequence[Measured], workers: int | None) -> dict[str, Any]:
    """As JSON can hold them."""
    source, image = map(with_colours_as_channels, (process.original, process.image))
    taken = image.taken or range(source.extent("C"))
    facts: dict[str, Any] = {
        "channels": [source.channel_names[n] for n in taken] if source.channels else [],
        "pixel": process.micrometres,
        "unit": items[0].unit,
    }
    if process.lacks_only_the_z_step:
        facts["lacks_z_step"] = True
    if source.extent("C") > 1 and not source.channels:
        facts["channels"] = list(map(str, taken))

    def column(name: str) -> Any:
        return np.concatenate([item.columns[name] for item in items])

    if own := reading(process, workers):
        facts["radius"] = own.micrometres or own.pixels
    if not len(diameters := column("equivalent_diameter_area")):
        return facts
    bins = np.floor(BINS_AN_OCTAVE * np.log2(diameters)).astype(int)
    facts |= {"diameter": float(np.median(diameters)), "bins": [*Counter(bins.tolist()).items()]}
    if len(taken) == 1 and process.working.kind != "b" and not process.image.is_labels:
        means, highest = (
            column(f"intensity_{n}{endings(source)[taken[0]]}") for n in ("mean", "max")
        )
        at_the_top = np.count_nonzero(highest == highest.max())
        if np.isfinite(brightness := np.median(means)):
            facts["brightness"] = float(brightness)
        facts["saturated"] = float(at_the_top / len(highest) * (at_the_top >= _FEWEST_AT_THE_TOP))
    return facts
