"""Which scikit-image and SciPy are installed, and which we have been checked against."""

import re
from importlib import import_module

Version = tuple[int, int]

# The newest of each with which `make test-newest` has passed.
CHECKED: dict[str, Version] = {"skimage": (0, 27), "scipy": (1, 18)}
TITLES = {"skimage": "scikit-image", "scipy": "SciPy"}


def installed(package: str) -> Version:
    """A pre-release counts as its release. Neither package loads its modules for this."""
    major, minor, *_ = re.findall(r"\d+", import_module(package).__version__)
    return int(major), int(minor)
