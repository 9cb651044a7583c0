"""Footprints as sets of offsets, and recipes that build them. Knows nothing of images."""

__all__: list[str] = []
