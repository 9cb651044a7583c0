"""Windows refuses paths of over 260 characters, unless they have a prefix."""

import os
import sys
from pathlib import Path

_PREFIX = "\\\\?\\"


def unlimited(path: Path) -> Path:
    """For our own hidden files, whose names are longer than those of the outputs beside them."""
    if sys.platform != "win32":
        return path
    return Path(_prefixed(os.path.abspath(path)))  # noqa: PTH100, since no ".." may be left


def _prefixed(absolute: str) -> str:
    if absolute.startswith((_PREFIX, "\\\\.\\")):
        return absolute
    is_shared = absolute.startswith("\\\\")
    return _PREFIX + (f"UNC{absolute[1:]}" if is_shared else absolute)
