"""Microscopes' own formats: Leica's, Zeiss's, and whichever a bioio plugin reads."""

from pathlib import Path

from morphchain.extras import require_reader
from morphchain.files.images import Contents
from morphchain.files.vendors import leica, plugins, zeiss

# Those of the extra `formats`: the name, what reads it, and the modules that it needs.
_KNOWN = {
    ".nd2": ("Nikon ND2", plugins.read, ("bioio", "bioio_nd2")),
    ".czi": ("Zeiss CZI", zeiss.read, ("pylibCZIrw", "bioio_czi")),
    ".lif": ("Leica LIF", leica.read, ("liffile",)),
}


def can_read(suffix: str) -> bool:
    return suffix in _KNOWN or plugins.can_read(suffix)


def read(path: Path) -> Contents:
    if path.suffix.lower() not in _KNOWN:
        return plugins.read(path)
    name, reader, modules = _KNOWN[path.suffix.lower()]
    require_reader(name, *modules)
    return reader(path)
