"""Puts our functions in the place of scikit-image's and SciPy's, in code that cannot be edited."""

__all__: list[str] = []
