"""TIFF: plain, ImageJ's, OME's and the instruments' own."""

__all__: list[str] = []
