"""The tasks for one input, whole or in tiles."""

__all__: list[str] = []
