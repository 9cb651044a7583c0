"""The forms, sliders, tables and pictures that the widgets are made of."""

__all__: list[str] = []
