"""Where instruments' own kinds of TIFF keep their calibration. tifffile parses all of it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from morphchain.files import harmony
from morphchain.files.images import NOT_KEPT, Image
from morphchain.files.units import Size, Sizes, in_micrometres, sizes

Facts = tuple[Sizes, list[str]]  # and the channels' names

_ZEISS_WIDTH = 1024  # for which the older of its two sizes holds


def _metaseries(file: Any) -> Facts:
    plane = file.metaseries_metadata.get("PlaneInfo", {})
    unit, name = plane.get("spatial-calibration-units"), plane.get("_IllumSetting_")
    found = {a: Size.of(plane.get(f"spatial-calibration-{a.lower()}"), unit) for a in "YX"}
    return sizes(**found) if plane.get("spatial-calibration-state") else {}, [name] if name else []


def _stk(file: Any) -> Facts:
    stack = file.stk_metadata
    found = {a: Size.of(stack.get(f"{a}Calibration"), stack.get("CalibrationUnits")) for a in "YX"}
    depth = Size.of(abs(np.median(stack.get("ZDistance", 0))), "um")
    return sizes(Z=depth, **(found if stack.get("SpatialCalibration", 1) else {})), []


def _lsm(file: Any) -> Facts:
    scan = file.lsm_metadata
    found = {axis: Size.of(scan.get(f"VoxelSize{axis}"), "m") for axis in "ZYX"}
    colours = scan.get("ChannelColors")
    names = colours.get("ColorNames", []) if isinstance(colours, dict) else []
    return sizes(T=Size.of(scan.get("TimeIntervall"), "s"), **found), names


def _svs(file: Any) -> Facts:
    pairs = (entry.partition("=") for entry in file.pages.first.description.split("|"))
    size = Size.of({key.strip(): value for key, _, value in pairs}.get("MPP"), "um")
    return sizes(Y=size, X=size), []


def _fei(file: Any) -> Facts:
    scan = file.fei_metadata.get("Scan") or file.fei_metadata.get("EScan", {})
    return sizes(
        Y=Size.of(scan.get("PixelHeight"), "m"), X=Size.of(scan.get("PixelWidth"), "m")
    ), []


def _zeiss_sem(file: Any) -> Facts:
    settings, size = file.sem_metadata, None
    widths = {"ap_pixel_size": _ZEISS_WIDTH / file.pages.first.imagewidth, "ap_image_pixel_size": 1}
    for key, factor in widths.items():
        if len(entry := settings.get(key, ())) == 3:
            size = Size.of(entry[1] * factor, entry[2])
    return sizes(Y=size, X=size), []


_VENDORS: dict[str, tuple[str, Callable[[Any], Facts]]] = {
    "lsm": ("Zeiss LSM", _lsm),
    "stk": ("MetaMorph STK", _stk),
    "metaseries": ("MetaSeries", _metaseries),
    "svs": ("Aperio SVS", _svs),
    "fei": ("FEI", _fei),
    "sem": ("Zeiss SEM", _zeiss_sem),
    "harmony": ("Harmony", harmony.facts),
}


def has_previews(series: Any) -> bool:
    """Whether the file's further series are only thumbnails, or photographs of the slide."""
    return series.kind in ("lsm", "svs")


def applied(file: Any, image: Image) -> Image:
    """With the vendor's calibration and names, which OME-TIFF can then hold."""
    for flag, (vendor, facts_of) in _VENDORS.items():
        if harmony.is_harmony(file) if flag == "harmony" else getattr(file, f"is_{flag}"):
            found, names = facts_of(file)
            known = {
                axis: in_micrometres(size) for axis, size in found.items() if axis in image.axes
            }
            return replace(
                image,
                sizes=known,
                channels=tuple(map(str, names)) if len(names) == image.extent("C") else (),
                is_labels=False,  # a palette here only tints gray levels
                described_by=f"the {vendor} header",
                notes=(
                    NOT_KEPT.format("The instrument's settings"),
                    *[harmony.NO_INDEX] * (flag == "harmony" and not known),
                ),
                native={"tiff": image.native["tiff"] | {"flavour": "ome", "colormap": None}},
            )
    return image
