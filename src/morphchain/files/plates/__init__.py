"""What the names of files say: each one's plate, well, site, time, plane and channel."""

__all__: list[str] = []
