"""The napari plugin."""

__all__: list[str] = []
