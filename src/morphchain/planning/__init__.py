"""Chooses the recipe that runs for a footprint: the cheapest of several exact ones."""

__all__: list[str] = []
