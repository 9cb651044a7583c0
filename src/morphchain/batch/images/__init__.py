"""What is done to one image: its axes, its kind, its steps and its measurements."""

__all__: list[str] = []
