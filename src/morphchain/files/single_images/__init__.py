"""The formats that hold one image each."""

__all__: list[str] = []
