"""The watershed from markers."""

from morphchain.algorithms.watershed.cpu import flood as flood

__all__: list[str] = []
