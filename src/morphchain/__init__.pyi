from . import batch, catalogue, decomposition, morphology, operators
from .arguments.shapes import footprint
from .explanation.footprint_plans import Plan, explain
from .explanation.operator_plans import OperatorPlan
from .filters.background import rolling_ball, subtract_background
from .filters.binary import binary_closing, binary_dilation, binary_erosion, binary_opening
from .filters.directional import directional_closing, directional_opening
from .filters.gradients import external_gradient, internal_gradient, laplacian
from .filters.gray import black_tophat, closing, dilation, erosion, gradient, opening, white_tophat
from .filters.isotropic import (
    isotropic_closing,
    isotropic_dilation,
    isotropic_erosion,
    isotropic_opening,
)
from .filters.labels import close_labels, dilate_labels, erode_labels, open_labels
from .filters.matching import binary_median, hit_or_miss, supremum_of_openings
from .filters.size_series import Granulometry, alternating_sequential_filter, granulometry
from .filters.skeletons import (
    branchpoints,
    endpoints,
    homotopic_thinning,
    prune,
    skeletonize,
    thicken,
    thin,
)
from .filters.thresholds import threshold
from .pipelines.pipeline import Pipeline
from .pipelines.step import Step

__version__: str

__all__ = [
    "Granulometry",
    "OperatorPlan",
    "Pipeline",
    "Plan",
    "Step",
    "alternating_sequential_filter",
    "batch",
    "binary_closing",
    "binary_dilation",
    "binary_erosion",
    "binary_median",
    "binary_opening",
    "black_tophat",
    "branchpoints",
    "catalogue",
    "close_labels",
    "closing",
    "decomposition",
    "dilate_labels",
    "dilation",
    "directional_closing",
    "directional_opening",
    "endpoints",
    "erode_labels",
    "erosion",
    "explain",
    "external_gradient",
    "footprint",
    "gradient",
    "granulometry",
    "hit_or_miss",
    "homotopic_thinning",
    "internal_gradient",
    "isotropic_closing",
    "isotropic_dilation",
    "isotropic_erosion",
    "isotropic_opening",
    "laplacian",
    "morphology",
    "open_labels",
    "opening",
    "operators",
    "prune",
    "rolling_ball",
    "skeletonize",
    "subtract_background",
    "supremum_of_openings",
    "thicken",
    "thin",
    "threshold",
    "white_tophat",
]
