"""The napari plugin. Each widget of `napari.yaml` has a file here, which is its import path."""

__all__: list[str] = []
