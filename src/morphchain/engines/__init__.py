"""Runs a Program on an array. Knows nothing of footprints."""

__all__: list[str] = []
