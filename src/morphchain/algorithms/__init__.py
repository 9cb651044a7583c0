"""The algorithms that are no Programs, in a folder for each family.

Others use only what a family's `__init__.py` offers. Its `cpu.py` and `cuda.py` agree exactly.

They take arrays that are C-contiguous and in native byte order. The last axes of one are an
*item*, which is a plane or a volume, and the others are a batch.
"""

import lazy_loader

# Numba is slow to import, so each family waits until it is used.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)

__all__: list[str] = []
