"""OME-Zarr, and the Zarr arrays that hold tiles."""

__all__: list[str] = []
