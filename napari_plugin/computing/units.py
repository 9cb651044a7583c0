"""The units in which a layer's lengths can be given."""

from typing import NamedTuple

from morphchain.spelling import NANOMETRES

from .sources import Source

_SYMBOLS = {"nm": "nm", "um": "µm", "mm": "mm"}
_ASSUMED_PIXEL = 0.1  # in micrometres, for the slider's range where no layer has a size


class Unit(NamedTuple):
    symbol: str
    name: str | None  # as a pipeline writes it
    pixel: float  # the finest pixel, in this unit


PIXELS = Unit("px", None, 1)


def units_of(source: Source | None, for_files: bool = False) -> list[Unit]:
    sizes = list(source.sizes.values()) if source else []
    lengths = [size.micrometres for size in sizes if size.micrometres]
    finest = min(lengths, default=_ASSUMED_PIXEL)
    real = [
        Unit(symbol, name, finest * 1e3 / NANOMETRES[name]) for name, symbol in _SYMBOLS.items()
    ]
    if for_files:
        return [PIXELS, *real]
    if lengths:
        return [PIXELS, next((unit for unit in real if unit.symbol == sizes[-1].symbol), real[1])]
    is_scaled = any(size.value != 1 for size in sizes)
    return [PIXELS, *[Unit("units", "um", min((s.value for s in sizes), default=1))] * is_scaled]
