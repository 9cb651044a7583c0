"""Footprints as unions of translates of smaller shapes. Knows nothing of images or devices."""

__all__: list[str] = []
