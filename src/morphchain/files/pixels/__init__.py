"""Pixels that are read only when a box of them is asked for."""

__all__: list[str] = []
