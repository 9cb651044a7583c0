"""The flat table of steps that both engines run, and how it is built and scheduled."""

__all__: list[str] = []
