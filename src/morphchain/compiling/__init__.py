"""What all compiled code is written with: Numba and its cache, addresses, vectors and threads."""

__all__: list[str] = []
