"""Binary window operators, compiled to decision diagrams (Madeira et al., 1999)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
