"""The flat table of stencils that both engines run, and how it is built and scheduled."""

__all__: list[str] = []
