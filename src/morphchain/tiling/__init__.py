"""Works on an image tile by tile, so that no more than a tile and its halo is in memory."""

__all__: list[str] = []
