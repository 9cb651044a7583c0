from .bases import Interval
from .diagram import Diagram, LimitError
from .language import (
    dilate,
    erode,
    from_basis,
    from_function,
    from_table,
    hit_or_miss,
    identity,
    median,
    rank,
)
from .operator import Operator
from .patterns import reflections, rotations

__all__ = [
    "Diagram",
    "Interval",
    "LimitError",
    "Operator",
    "dilate",
    "erode",
    "from_basis",
    "from_function",
    "from_table",
    "hit_or_miss",
    "identity",
    "median",
    "rank",
    "reflections",
    "rotations",
]
