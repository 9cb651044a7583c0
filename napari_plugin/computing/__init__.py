"""What runs away from the window's thread."""

__all__: list[str] = []
