from .counting import count
from .job import run
from .outcomes import Outcome, Progress, Report

__all__ = ["Outcome", "Progress", "Report", "count", "run"]
