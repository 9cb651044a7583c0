"""Where instruments' own kinds of TIFF keep their calibration. tifffile parses all of it."""

import re
from collections.abc import Callable
from dataclasses import replace
from html import unescape
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from morphchain.files.images import NOT_KEPT, Image
from morphchain.files.tiff import harmony
from morphchain.files.units import Size, Sizes, in_micrometres, sizes

Facts = tuple[Sizes, list[str]]  # and the channels' names

_ZEISS_WIDTH = 1024  # for which the older of its two sizes holds
_QPTIFF_NAMES = "Biomarker", "Name"
_GATAN_UNITS, _GATAN_SIZES = 65003, 65009  # the tags for X, which those for Y and Z follow


def _metaseries(file: Any) -> Facts:
    plane = file.metaseries_metadata.get("PlaneInfo", {})
    unit, name = plane.get("spatial-calibration-units"), plane.get("_IllumSetting_")
    found = {a: Size.of(plane.get(f"spatial-calibration-{a.lower()}"), unit) for a in "YX"}
    return sizes(**found) if plane.get("spatial-calibration-state") else {}, [name] if name else []


def _metaseries_focus(file: Any) -> float | None:
    height = file.metaseries_metadata.get("PlaneInfo", {}).get("z-position")
    return float(height) if isinstance(height, int | float) else None


def _stk(file: Any) -> Facts:
    stack = file.stk_metadata
    found = {a: Size.of(stack.get(f"{a}Calibration"), stack.get("CalibrationUnits")) for a in "YX"}
    depth = Size.of(abs(np.median(stack.get("ZDistance", 0))), "um")
    settings = {one.get("name"): one.get("value") for one in stack.get("PlaneProperty", [])}
    lit = re.search(r"(?m)^Illumination: *(.*\S)", "".join(stack.get("PlaneDescriptions", [])[:1]))
    name = settings.get("_IllumSetting_") or (lit and lit[1])
    found = found if stack.get("SpatialCalibration", 1) else {}
    return sizes(Z=depth, **found), [name] if name else []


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


def _qptiff(file: Any) -> Facts:
    """Each channel's page names its dye, and in multiplexed scans the marker that it shows."""
    names = []
    for page in file.series[0].pages:
        tags = (re.search(f"<{tag}>([^<]+)</{tag}>", page.description) for tag in _QPTIFF_NAMES)
        names.append(next((unescape(tag[1]) for tag in tags if tag), ""))
    page = file.pages.first
    if page.resolutionunit != tifffile.RESUNIT.CENTIMETER:
        return {}, names
    across, down = page.resolution
    return sizes(Y=Size.of(down and 1 / down, "cm"), X=Size.of(across and 1 / across, "cm")), names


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


def _sis(file: Any) -> Facts:
    """Without a calibration, Olympus's programs store 1 m."""
    found = {a: (file.sis_metadata or {}).get(f"pixelsize{a.lower()}", 1) for a in "YX"}
    return sizes(**{axis: Size.of(size, "m") for axis, size in found.items() if size < 1}), []


def _is_gatan(file: Any) -> bool:
    """Other makers use these private tags too, with other types."""
    tags = file.pages.first.tags
    unit, size = (tags.valueof(first) for first in (_GATAN_UNITS, _GATAN_SIZES))
    return isinstance(unit, str) and isinstance(size, float) and not file.is_eer


def _gatan(file: Any) -> Facts:
    """A diffraction pattern's unit, such as 1/nm, is no length."""
    value = file.pages.first.tags.valueof
    found = {
        a: Size.of(value(_GATAN_SIZES + n), value(_GATAN_UNITS + n)) for n, a in enumerate("XYZ")
    }
    return {axis: size for axis, size in sizes(**found).items() if size.micrometres}, []


def _ndtiff(file: Any) -> Facts:
    summary = (file.micromanager_metadata or {}).get("Summary", {})
    side = Size.of(summary.get("PixelSize_um"), "um")
    depth = Size.of(abs(summary.get("z-step_um") or 0), "um")
    names = (place.get("channel") for place, *_ in ndtiff_index(file))
    return sizes(Z=depth, Y=side, X=side), [*dict.fromkeys(n for n in names if isinstance(n, str))]


def ndtiff_index(file: Any) -> list[Any]:
    """Each plane's place along the axes, its file's name, and more."""
    index = Path(file.filehandle.dirname, "NDTiff.index")
    return list(tifffile.read_ndtiff_index(index)) if file.is_ndtiff and index.exists() else []


class _Vendor(NamedTuple):
    name: str
    made: Callable[[Any], bool]
    facts: Callable[[Any], Facts]
    without_sizes: tuple[str, ...] = ()  # notes for that case


_VENDORS = (
    _Vendor("Zeiss LSM", attrgetter("is_lsm"), _lsm),
    _Vendor("MetaMorph STK", attrgetter("is_stk"), _stk),
    _Vendor("MetaSeries", attrgetter("is_metaseries"), _metaseries),
    _Vendor("Aperio SVS", attrgetter("is_svs"), _svs),
    _Vendor("QPTIFF", lambda file: file.series[0].kind == "qpi", _qptiff),
    _Vendor("FEI", attrgetter("is_fei"), _fei),
    _Vendor("Zeiss SEM", attrgetter("is_sem"), _zeiss_sem),
    _Vendor("Olympus SIS", lambda file: "pixelsizex" in (file.sis_metadata or {}), _sis),
    _Vendor("DigitalMicrograph", _is_gatan, _gatan),
    _Vendor("NDTiff", attrgetter("is_ndtiff"), _ndtiff),
    _Vendor("Harmony", harmony.is_harmony, harmony.facts, (harmony.NO_INDEX,)),
)


def applied(file: Any, image: Image) -> Image:
    """With the vendor's calibration and names, which OME-TIFF can then hold."""
    vendor = next((one for one in _VENDORS if one.made(file)), None)
    if vendor is None:
        return image
    found, names = vendor.facts(file)
    known = {axis: in_micrometres(size) for axis, size in found.items() if axis in image.axes}
    return replace(
        image,
        sizes=known,
        channels=tuple(map(str, names)) if any(names) and len(names) == image.extent("C") else (),
        focus=_metaseries_focus(file) if file.is_metaseries else None,
        is_labels=False,  # a palette here only tints gray levels
        described_by=f"the {vendor.name} header",
        notes=(NOT_KEPT.format("The instrument's settings"), *vendor.without_sizes * (not known)),
        native={"tiff": image.native["tiff"] | {"flavour": "ome", "colormap": None}},
    )
