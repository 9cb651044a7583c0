"""Image files and their metadata, for the batch command and the plugin alike."""

__all__: list[str] = []
