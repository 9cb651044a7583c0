"""What ties a widget to the viewer: previews, new layers and jobs with progress."""

__all__: list[str] = []
