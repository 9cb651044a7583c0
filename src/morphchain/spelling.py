"""Names and units as people type them."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

_NANOMETRES = {
    **dict.fromkeys(["nm", "nanometre", "nanometer"], 1),
    **dict.fromkeys(["um", "μm", "micron", "micrometre", "micrometer"], 1000),
    **dict.fromkeys(["mm", "millimetre", "millimeter"], 1_000_000),
}
NANOMETRES = {"nm": 1, "um": 1000, "mm": 1_000_000}

# What other programs call our operations, where no likeness of spelling would lead to them.
OTHER_NAMES = {
    "blur": "gaussian",
    "close": "closing",
    "dilate": "dilation",
    "erode": "erosion",
    "expand_labels": "dilate_labels",
    "open": "opening",
}
_FOOTPRINT_MAKERS = (
    *("ball", "cube", "diamond", "disk", "ellipse", "footprint_rectangle"),
    *("octagon", "octahedron", "rectangle", "square", "star"),
)


def plain(text: str) -> str:
    """In lower case, with one spelling of each letter, such as the two kinds of µ."""
    return unicodedata.normalize("NFKC", text).casefold().replace("−", "-").strip()


def squeezed(name: str) -> str:
    return re.sub(r"[\s_-]", "", plain(name))


def find(name: object, valid: Iterable[str], what: str) -> str:
    """The valid name that is meant, whatever its case and spaces."""
    if isinstance(name, str) and name in (valid := list(valid)):
        return str(name)
    names = {squeezed(candidate): candidate for candidate in valid}
    if isinstance(name, str) and squeezed(name) in names:
        return names[squeezed(name)]
    nearest = get_close_matches(squeezed(str(name)), names, 1, cutoff=0)
    hint = f"The nearest is {names[nearest[0]]!r}" if nearest else "There are none"
    listed = f", of {', '.join(names.values())}" if 1 < len(names) <= 10 else ""
    raise ValueError(f"unknown {what} {name!r}. {hint}{listed}")


def meant_in_the_package(name: str, public: Iterable[str]) -> str | None:
    """Gives the full name of what `morphchain.NAME` was likely meant to be."""
    if name.startswith("_"):
        return None
    if name in _FOOTPRINT_MAKERS:
        return f"morphchain.morphology.{name}, or morphchain.footprint"
    nearest = [OTHER_NAMES[name]] if name in OTHER_NAMES else get_close_matches(name, public, 1)
    return f"morphchain.{nearest[0]}" if nearest else None


def unit_of(text: str) -> str | None:
    """ "nm", "um" or "mm", or None for pixels."""
    singular = squeezed(text).removesuffix("s")
    name = find(singular, [*_NANOMETRES, "px", "pixel"], "unit") if singular else "px"
    return next((unit for unit, size in NANOMETRES.items() if size == _NANOMETRES.get(name)), None)


def printable(text: object) -> str:
    """A file's name or header must not steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
