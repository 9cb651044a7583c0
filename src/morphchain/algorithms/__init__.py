"""The algorithms whose reach has no bound, and which therefore are no Programs.

They take arrays that are C-contiguous and in native byte order. The last axes of one are an
*item*, which is a plane or a volume, and the others are a batch.
"""

import lazy_loader

# Numba is slow to import, so each module waits until it is used.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)

__all__: list[str] = []
