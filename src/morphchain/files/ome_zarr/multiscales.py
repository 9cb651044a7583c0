"""The axes, sizes and levels of an OME-Zarr image, checked both ways by yaozarrs' models."""

import threading
import warnings
from typing import Any

import numpy as np

from morphchain.files.images import Image
from morphchain.files.units import Size, Sizes, sizes

Multiscale = dict[str, Any]

_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_filtering = threading.Lock()  # all threads share the filters of warnings


def checked(multiscale: Multiscale, version: str) -> Multiscale:
    from pydantic import ValidationError  # slow to import
    from yaozarrs import v04, v05

    if multiscale.get("version", version) in ("0.1", "0.2", "0.3"):
        raise ValueError(f"it is OME-Zarr {multiscale['version']}, and those read are 0.4 and 0.5")
    own = {key: value for key, value in multiscale.items() if key != "version"}
    try:
        with _filtering, warnings.catch_warnings(action="ignore"):  # odd names and units are kept
            (v04 if version == "0.4" else v05).Multiscale.model_validate(own)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "multiscales"
        raise ValueError(f"its OME metadata is not valid, at {place}: {first['msg']}") from None
    return own | ({"version": version} if version == "0.4" else {})


def plainly_placed(multiscale: Multiscale) -> Multiscale:
    """Without SpatialData's transformations to named coordinate systems, which 0.5 lacks."""
    transforms = multiscale.get("coordinateTransformations") or []
    if not any(isinstance(one, dict) and "output" in one for one in transforms):
        return multiscale
    return {key: value for key, value in multiscale.items() if key != "coordinateTransformations"}


def with_defaults(multiscale: Multiscale) -> Multiscale:
    """Fills in what some writers leave empty, since no transformation means a scale of 1."""
    key, ones = "coordinateTransformations", [1.0] * len(multiscale.get("axes") or ())

    def effective(owner: dict[str, Any]) -> list[Any]:
        listed = [step for step in owner.get(key) or [] if step != {"type": "identity"}]
        if not any("scale" in step for step in listed):
            listed.insert(0, {"type": "scale", "scale": ones})
        return listed

    filled = {name: value for name, value in multiscale.items() if name != key}
    if multiscale.get(key):
        filled[key] = effective(multiscale)
    if "datasets" in multiscale:
        filled["datasets"] = [level | {key: effective(level)} for level in multiscale["datasets"]]
    return filled


def axes_of(multiscale: Multiscale) -> str:
    """By type, and then by name. Spatial axes with other names count back from X."""
    axes = multiscale["axes"]
    spatial = [axis["name"].upper() for axis in axes if axis.get("type") == "space"]
    space = iter(spatial if set(spatial) <= set("ZYX") else "ZYX"[-len(spatial) :])
    letters = {"time": "T", "channel": "C"}
    kinds = (axis.get("type") for axis in axes)
    return "".join(next(space) if kind == "space" else letters.get(kind, "E") for kind in kinds)


def _vector(owner: dict[str, Any], kind: str, ndim: int) -> Any:
    transforms = owner.get("coordinateTransformations") or []
    neutral = [float(kind == "scale")] * ndim
    return np.array(next((t[kind] for t in transforms if kind in t), neutral), float)


def sizes_of(multiscale: Multiscale) -> Sizes:
    axes = multiscale["axes"]
    owners = (multiscale, multiscale["datasets"][0])
    scale = np.prod([_vector(owner, "scale", len(axes)) for owner in owners], axis=0)
    found = zip(axes_of(multiscale), scale.tolist(), axes, strict=True)
    return sizes(**{a: Size.of(size, axis.get("unit")) for a, size, axis in found if a in "TZYX"})


def built(image: Image, version: str) -> Multiscale:
    """The input's own where it has one, rescaled to the image's sizes."""
    multiscale = image.native.get("ngff", {}).get("multiscale") or _in_pixels(image)
    before, ndim = sizes_of(multiscale), len(image.axes)
    axes, ratios = [], []
    for letter, old, axis in zip(image.axes, axes_of(multiscale), multiscale["axes"], strict=True):
        size = image.sizes.get(letter, Size(1, ""))
        axis = {key: value for key, value in axis.items() if key != "unit"}
        axes.append(
            (axis if letter == old else _axis(letter)) | ({"unit": size.unit} if size.unit else {})
        )
        ratios.append(size.value / before.get(old, Size(1, "")).value)

    def rescaled(owner: dict[str, Any], kinds: tuple[str, ...]) -> dict[str, Any]:
        transforms = [
            t | {kind: _rounded(_vector(owner, kind, ndim) * ratios) for kind in kinds if kind in t}
            for t in owner.get("coordinateTransformations") or []
        ]
        return owner | ({"coordinateTransformations": transforms} if transforms else {})

    datasets = [rescaled(dataset, ("scale", "translation")) for dataset in multiscale["datasets"]]
    result = rescaled(multiscale, ("translation",)) | {"axes": axes, "datasets": datasets}
    result.pop("metadata", None)  # it describes how the input's levels were made
    return checked(result | {"type": "nearest" if image.is_labels else "mean"}, version)


def _rounded(vector: Any) -> list[float]:
    return [float(f"{number:.15g}") for number in vector]


def _axis(letter: str) -> dict[str, str]:
    return {"name": letter.lower()} | ({"type": _TYPES[letter]} if letter in _TYPES else {})


def _in_pixels(image: Image) -> Multiscale:
    datasets = []
    for level, shape in enumerate([image.pixels.shape, *image.levels]):
        ratios = np.divide(image.pixels.shape, shape)
        scale = np.where(np.abs(ratios.round() - ratios) * shape < ratios, ratios.round(), ratios)
        transforms = [{"type": "scale", "scale": scale.tolist()}]
        if level and not image.is_labels:  # a mean lies at the centre of its block
            transforms.append({"type": "translation", "translation": ((scale - 1) / 2).tolist()})
        datasets.append({"path": str(level), "coordinateTransformations": transforms})
    named = {"name": image.name} if image.name else {}
    return {"axes": list(map(_axis, image.axes)), "datasets": datasets, **named}
