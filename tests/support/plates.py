"""Plates of drawn nuclei, laid out in files as each instrument names them."""

import uuid
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import tifffile

RADIUS = 5
STAINS = "DAPI", "GFP", "Cy5"


def nuclei(count, brightness=900):
    """Up to 12 disks on a grid."""
    y, x = np.ogrid[:78, :104]
    cells = y // 26 * 4 + x // 26
    disks = (np.hypot(y % 26 - 13, x % 26 - 13) <= RADIUS) & (cells < count)
    return (100 + brightness * disks).astype("u2")


class File(NamedTuple):
    """All count from 1."""

    row: int
    column: int
    site: int
    time: int
    plane: int
    channel: int

    @property
    def letter(self):
        return chr(ord("A") + self.row - 1)

    @property
    def well(self):
        return f"{self.letter}{self.column:02}"

    @property
    def short_well(self):
        return f"{self.letter}{self.column}"

    @property
    def stain(self):
        return STAINS[self.channel - 1]

    @property
    def code(self):
        return str(uuid.uuid5(uuid.NAMESPACE_OID, str(self))).upper()


class Naming(NamedTuple):
    name: Callable[[File], str]
    nuclear: str | None  # the flag for the first channel, if its name does not tell
    axes: str = "TCZ"
    thumbnail: Callable[[File], str] | None = None


def _imagexpress(f, mark=""):
    return (
        f"TimePoint_{f.time}/ZStep_{f.plane}/exp_{f.well}_s{f.site}_w{f.channel}{mark}{f.code}.tif"
    )


def _leica(f):
    chamber, field = f"U{f.column - 1:02}--V{f.row - 1:02}", f"X{f.site - 1:02}--Y00"
    axes = f"T{f.time - 1:02}--Z{f.plane - 1:02}--C{f.channel - 1:02}"
    name = f"image--L00--S00--{chamber}--J20--E00--O00--{field}--{axes}.ome.tif"
    return f"slide--S00/chamber--{chamber}/field--{field}/{name}"


NAMINGS = {
    "ImageXpress": Naming(_imagexpress, "w1", thumbnail=lambda f: _imagexpress(f, "_thumb")),
    "ImageXpress, flat": Naming(lambda f: f"exp_{f.well}_s{f.site}_w{f.channel}.TIF", "w1", "C"),
    "Opera": Naming(
        lambda f: (
            f"Images/r{f.row:02}c{f.column:02}f{f.site:02}p{f.plane:02}"
            f"-ch{f.channel}sk{f.time}fk1fl1.tiff"
        ),
        "ch1",
    ),
    "Yokogawa": Naming(
        lambda f: (
            f"x_{f.well}_T{f.time:04}F{f.site:03}L01A{f.channel:02}Z{f.plane:02}C{f.channel:02}.tif"
        ),
        "C01",
    ),
    "Cytation": Naming(
        lambda f: f"{f.short_well}_01_{f.channel}_{f.site}Z{f.plane - 1}_{f.stain}_{f.time:03}.tif",
        None,
    ),
    "IN Cell": Naming(
        lambda f: (
            f"{f.letter} - {f.column}(fld {f.site} wv UV - {f.stain} z {f.plane} "
            f"time {f.time} - {f.time * 900 + f.site} ms).tif"
        ),
        None,
    ),
    "ScanR": Naming(
        lambda f: (
            f"data/{f.short_well}--W{24 * f.row + f.column:05}--P{f.site:05}"
            f"--Z{f.plane - 1:05}--T{f.time - 1:05}--{f.stain}.tif"
        ),
        None,
    ),
    "EVOS": Naming(
        lambda f: (
            f"scan_R_p{f.time - 1:02}_z{f.plane - 1:02}_0_{f.well}f{f.site - 1:02}"
            f"d{f.channel - 1}.TIF"
        ),
        "d0",
    ),
    "Cellomics": Naming(lambda f: f"AS_1_{f.well}f{f.site - 1:02}d{f.channel - 1}.TIF", "d0", "C"),
    "Incucyte": Naming(
        lambda f: f"VID7_{f.short_well}_{f.site}_{f.time // 2:02}d{f.time % 2 * 12:02}h00m.tif",
        None,
        "T",
    ),
    "Leica": Naming(_leica, "C00"),
}


def lay_out(folder, naming, counts, planes=1, channels=1):
    """`counts` has the nuclei of each row, column, site and time. Other channels show others."""
    for (place, count), plane, channel in product(counts.items(), range(planes), range(channels)):
        file = File(*place, plane + 1, channel + 1)
        pixels = nuclei(count) if channel == 0 else nuclei(12, 100 * channel)
        (path := folder / naming.name(file)).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path, pixels, ome=False)
        if naming.thumbnail:
            tifffile.imwrite(folder / naming.thumbnail(file), pixels[::2, ::2])
    return folder
