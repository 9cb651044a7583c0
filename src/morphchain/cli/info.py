"""`morphchain info`: an image as we read it, and where each fact came from."""

from collections.abc import Iterator
from pathlib import Path

from morphchain.files import formats
from morphchain.files.images import Image


def report(path: Path) -> Iterator[str]:
    if not path.exists():
        raise FileNotFoundError(f"nothing is found at {path}")
    try:
        images = formats.read(path).images
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for number, image in enumerate(images, 1):
        which = f", image {number} of {len(images)}" if len(images) > 1 else ""
        yield f"{path}{which}{f': {image.name}' if image.name else ''}"
        for name, fact, origin in _facts(image):
            yield f"  {name:<12}{fact}{f'  (from {origin})' if origin else ''}"


def _facts(image: Image) -> Iterator[tuple[str, str, str]]:
    header = image.described_by
    yield "shape", " x ".join(map(str, image.pixels.shape)), ""
    yield "pixels", image.pixels.dtype.name + ", labels" * image.is_labels, ""
    if "?" in image.axes:
        yield "axes", f"{image.axes}: the file does not name those with a ?, so pass --axes", ""
    else:
        yield "axes", image.axes, header or "the file's layout"
    known = {axis: size for axis, size in image.sizes.items() if axis in image.axes and size.unit}
    lengths = ", ".join(f"{axis} {known[axis]:.6}" for axis in "ZYX" if axis in known)
    if lengths and image.extent("Z") > 1 and "Z" not in known:
        lengths += ", and no Z step, so pass --spacing"
    origin = header or "the file's resolution"
    yield "pixel size", lengths or "not in the file, so pass --spacing", lengths and origin
    if "T" in known:
        yield "interval", f"{known['T']:.6}", origin
    if any(image.channels):
        yield "channels", ", ".join(f"{n} {name}" for n, name in enumerate(image.channels)), header
    elif "S" in image.axes:
        yield "colours", image.colours.upper(), "the file's layout"
    else:
        yield "channels", f"{image.extent('C')}, not named", ""
    if image.gray_levels:
        yield "gray values", "{1:g} times the pixel, plus {0:g}".format(*image.gray_levels), header
    if image.levels:
        yield "pyramid", f"{len(image.levels)} smaller levels", ""
