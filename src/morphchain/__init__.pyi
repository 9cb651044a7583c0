from . import decomposition, morphology
from .filters.background import rolling_ball, subtract_background
from .filters.binary import binary_closing, binary_dilation, binary_erosion, binary_opening
from .filters.explanation import Plan, explain
from .filters.gray import black_tophat, closing, dilation, erosion, gradient, opening, white_tophat
from .filters.isotropic import (
    isotropic_closing,
    isotropic_dilation,
    isotropic_erosion,
    isotropic_opening,
)

__version__: str

__all__ = [
    "Plan",
    "binary_closing",
    "binary_dilation",
    "binary_erosion",
    "binary_opening",
    "black_tophat",
    "closing",
    "decomposition",
    "dilation",
    "erosion",
    "explain",
    "gradient",
    "isotropic_closing",
    "isotropic_dilation",
    "isotropic_erosion",
    "isotropic_opening",
    "morphology",
    "opening",
    "rolling_ball",
    "subtract_background",
    "white_tophat",
]
