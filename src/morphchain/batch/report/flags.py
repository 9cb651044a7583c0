"""Which images deserve a second look, and why."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_NEARLY_EMPTY = 0.05  # of the median count
_SATURATED = 0.2  # of the objects reach the image's highest value. Mitoses alone are fewer.
_FEWEST_TO_COMPARE = 4
_DEVIATIONS = 4
_OTHER_RADIUS = 1.7  # times the one that was used, beyond which counts suffer
# What is compared, the least factor that is remarked on, and the words for less and for more.
_COMPARED = (
    ("count", 3, "far fewer objects", "far more objects"),
    ("diameter", 1.4, "smaller objects", "larger objects"),
    ("brightness", 2, "dimmer objects", "brighter objects"),
)


@dataclass(frozen=True)
class Shown:
    """One image of the report."""

    name: str
    count: int
    facts: dict[str, Any]  # none, if an earlier release has measured it
    is_one_plane: bool

    def fact(self, name: str) -> Any:
        return self.count if name == "count" else self.facts.get(name)


def flags_of(images: Sequence[Shown], radius: tuple[float, str] | None) -> list[list[str]]:
    """For each image. `radius` is the job's, with its unit."""
    usual_count = np.median([image.count for image in images])
    flags = [list(_of_its_own(image, usual_count, radius)) for image in images]
    for name, least, lower, higher in _COMPARED:
        for unit in {image.facts.get("unit") for image in images}:
            alike = [
                number
                for number, image in enumerate(images)
                if image.facts.get("unit") == unit
                and image.count > _NEARLY_EMPTY * usual_count
                and (image.fact(name) or 0) > 0
            ]
            if len(alike) < _FEWEST_TO_COMPARE:
                continue
            offsets = np.log([images[number].fact(name) for number in alike])
            offsets -= np.median(offsets)
            # 1.48 median deviations are one of a normal distribution, whatever the outliers.
            limit = max(_DEVIATIONS * 1.48 * np.median(abs(offsets)), np.log(least))
            for number, offset in zip(alike, offsets, strict=True):
                if abs(offset) > limit:
                    flags[number].append(f"unlike the rest: {higher if offset > 0 else lower}")
    return flags


def _of_its_own(image: Shown, usual_count: Any, radius: tuple[float, str] | None) -> Iterator[str]:
    if image.count <= _NEARLY_EMPTY * usual_count:
        yield "looks nearly empty" if image.count else "looks empty"
        return
    if (share := image.fact("saturated") or 0) > _SATURATED:
        yield f"looks saturated: {share:.0%} of its objects reach its highest value"
    if radius and (own := image.fact("radius")):
        used, unit = radius
        own /= image.fact("pixel")[-1] if unit == "px" and image.fact("pixel") else 1
        if not 1 / _OTHER_RADIUS < own / used < _OTHER_RADIUS:
            yield f"unlike the rest: its nuclei have a radius of {own:.3g} {unit}. Count it apart"
