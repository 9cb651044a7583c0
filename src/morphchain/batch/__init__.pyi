from .job import run
from .reports import Outcome, Progress, Report

__all__ = ["Outcome", "Progress", "Report", "run"]
