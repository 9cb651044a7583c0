"""The CUDA engine: launches the sources in `morphchain.kernels` through CuPy."""

__all__: list[str] = []
