"""CUDA C++ sources, shipped as data."""

__all__: list[str] = []
