"""MRC maps and tomograms. An output has its input's header, and so its geometry."""

from math import sqrt
from pathlib import Path
from typing import Any

import numpy as np

from morphchain.extras import require_reader
from morphchain.files import stored_records
from morphchain.files.images import Contents, Image
from morphchain.files.pixels.raw import Raw
from morphchain.files.pixels.rearranged import in_reading_order
from morphchain.files.units import Size, sizes
from morphchain.tiling.boxes import Sliceable

_HEADER_BYTES = 1024
_MODES = {"int8": 0, "int16": 1, "float32": 2, "uint16": 6, "float16": 12}
_WIDENED = {"bool": np.int8, "uint8": np.uint16}
# A header has room for ten lines of 80 letters, and so only for a digest of the record.
_MARK = b"morphchain record "


def read(path: Path) -> Contents:
    require_reader("MRC", "mrcfile")
    import mrcfile

    with mrcfile.open(path, header_only=True) as file:
        header, extension = file.header.copy(), file.extended_header.tobytes()
        shape = mrcfile.utils.data_shape_from_header(header)
        dtype = mrcfile.utils.data_dtype_from_header(header)
    # The axes that columns, rows and sections run along.
    along = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    axes = "".join("XYZ"[axis - 1] for axis in along) if sorted(along) == [1, 2, 3] else "ZYX"
    is_series = len(shape) == 3 and header.ispg == 0 and header.mz == 1
    axes = "YX" if len(shape) == 2 else "TYX" if is_series else f"T{axes}"[-len(shape) :]
    lengths = {
        axis: Size.of(f"{header.cella[axis.lower()] / max(header[f'm{axis.lower()}'], 1):.7g}", "Å")
        for axis in axes.replace("T", "")
    }
    image = Image(
        Raw(path, _HEADER_BYTES + len(extension), shape, dtype).check(),
        axes,
        sizes(**lengths),
        described_by="the MRC header",
        notes=("An MRC stack of images is filtered plane by plane. For a volume, pass --axes ZYX",)
        * bool(is_series),
        only_in={"mrc": "An MRC map's origin and cell"},
        native={"mrc": (header, extension)},
    )
    marked = [line.strip() for line in header.label.tolist() if line.startswith(_MARK)]
    record = (
        {"digest": marked[-1].removeprefix(_MARK).decode("ascii", "replace")} if marked else None
    )
    return Contents([image], record)


def fitted(image: Image) -> Image:
    if (name := image.pixels.dtype.name) in _MODES:
        return image
    return image.stored_as(_WIDENED.get(name, np.float32), ": pass --format ome-tiff")


def write(
    path: Path,
    images: list[Image],
    pyramids: list[list[Sliceable]],
    record: stored_records.Record,
    _: Any,
) -> None:
    (image,), ((pixels,),) = images, pyramids
    original, extension = image.native["mrc"]
    header, sums = original.copy(), []
    with path.open("wb") as file:
        file.write(bytes(_HEADER_BYTES) + extension)
        for tile in in_reading_order(pixels):
            file.write(
                np.ascontiguousarray(
                    tile, tile.dtype.newbyteorder(header.mode.dtype.byteorder)
                ).data
            )
            wide = tile.astype(float).ravel()
            sums.append((wide.min(), wide.max(), wide.sum(), wide @ wide, wide.size))
        lows, highs, totals, squares, counts = np.transpose(sums)
        header.dmin, header.dmax, header.dmean = (
            lows.min(),
            highs.max(),
            totals.sum() / counts.sum(),
        )
        header.rms = sqrt(max(squares.sum() / counts.sum() - (totals.sum() / counts.sum()) ** 2, 0))
        header.mode = _MODES[pixels.dtype.name]
        _describe(header, image, record)
        file.seek(0)
        file.write(header.tobytes())


def _describe(header: Any, image: Image, record: stored_records.Record) -> None:
    for axis, size in image.sizes.items():
        if axis in "ZYX" and size.micrometres:
            length = size.micrometres * 1e4 * max(header[f"m{axis.lower()}"], 1)
            if not np.isclose(header.cella[axis.lower()], length, rtol=1e-6, atol=0):
                header.cella[axis.lower()] = length
    lines = [line for line in header.label.tolist() if line.strip() and not line.startswith(_MARK)]
    lines = [*lines[: len(header.label) - 1], _MARK + stored_records.digest(record).encode()]
    header.label, header.nlabl = [*lines, *[b""] * (len(header.label) - len(lines))], len(lines)
