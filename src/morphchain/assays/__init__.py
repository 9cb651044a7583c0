"""What follows a count: the ring around each nucleus, its cell, and the spots in it."""

__all__: list[str] = []
