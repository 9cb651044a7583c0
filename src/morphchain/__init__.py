"""Exact, fast mathematical morphology on CPU and CUDA, behind scikit-image's API."""

import lazy_loader

__version__ = "0.1.0"

# The public names stand in `__init__.pyi`, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
