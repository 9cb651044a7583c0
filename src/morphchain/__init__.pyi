from . import decomposition, morphology, operators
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
from .filters.matching import binary_median, hit_or_miss, supremum_of_openings
from .filters.operator_plans import OperatorPlan
from .filters.skeletons import (
    branchpoints,
    endpoints,
    homotopic_thinning,
    prune,
    skeletonize,
    thicken,
    thin,
)

__version__: str

__all__ = [
    "OperatorPlan",
    "Plan",
    "binary_closing",
    "binary_dilation",
    "binary_erosion",
    "binary_median",
    "binary_opening",
    "black_tophat",
    "branchpoints",
    "closing",
    "decomposition",
    "dilation",
    "endpoints",
    "erosion",
    "explain",
    "gradient",
    "hit_or_miss",
    "homotopic_thinning",
    "isotropic_closing",
    "isotropic_dilation",
    "isotropic_erosion",
    "isotropic_opening",
    "morphology",
    "opening",
    "operators",
    "prune",
    "rolling_ball",
    "skeletonize",
    "subtract_background",
    "supremum_of_openings",
    "thicken",
    "thin",
    "white_tophat",
]
