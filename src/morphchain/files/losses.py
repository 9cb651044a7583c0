"""What an output's format cannot keep of an image, in the words of a job's summary."""

from collections.abc import Iterator

from morphchain.files.images import NOT_KEPT, Image

_WITH_METADATA = ("imagej", "ome", "ngff", "mrc", "nifti")


def losses(image: Image, stored: Image, flavour: str) -> Iterator[str]:
    """`stored` is the image as the format has fitted it."""
    for own, what in image.only_in.items():
        if own != flavour or own not in stored.native:
            yield NOT_KEPT.format(what)
    if image.levels and not stored.levels:
        yield NOT_KEPT.format("A pyramid's smaller levels")
    if image.gray_levels and flavour not in ("imagej", "nifti"):
        yield NOT_KEPT.format("Calibrations of gray values")
    if image.colours not in ("rgb", "gray") and flavour not in ("plain", "ome", "imagej"):
        yield "CMYK and Lab colours become plain channels"
    in_tags = "" if flavour == "npy" else "YX"
    lengths = [size for axis, size in image.sizes.items() if axis not in in_tags and size.unit]
    if flavour not in _WITH_METADATA and (lengths or any(image.channels)):
        yield "This format has no place for some sizes and names, which only morphchain will read"
    if flavour == "ome":
        if not all(size.is_known or not size.unit for size in image.sizes.values()):
            yield NOT_KEPT.format("Sizes in units that OME does not know")
        if not all(name.isprintable() for name in (image.name, *image.channels)):
            yield "Line breaks and control codes in names are replaced"
