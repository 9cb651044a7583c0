"""The CPU engine: Numba, explicit vectors, threads."""

__all__: list[str] = []
