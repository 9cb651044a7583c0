"""The manual, shipped so that the napari plugin can show it."""

__all__: list[str] = []
