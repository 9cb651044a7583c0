"""What became of each input."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

Status = Literal["written", "skipped", "planned", "failed"]


@dataclass(frozen=True)
class Outcome:
    """What became of one input.

    Attributes
    ----------
    source, target : Path
    status : {"written", "skipped", "planned", "failed"}
        "planned" stands for "written" in a dry run.
    detail : str
        Why it failed or was skipped, or else what the image is.
    """

    source: Path
    target: Path
    status: Status
    detail: str

    def __str__(self) -> str:
        arrow = f" -> {self.target}" if self.status in ("written", "planned") else ""
        return f"{self.status}: {self.source}{arrow}: {self.detail}"


class Progress(NamedTuple):
    """`done` of `total` inputs, with a fraction within a large one, and any that has just ended."""

    done: float
    total: int
    outcome: Outcome | None


@dataclass(frozen=True)
class Report:
    """The end of a job. As text it is a summary.

    Attributes
    ----------
    outcomes : tuple of Outcome
        In the order of the inputs.
    ignored : tuple of Path
        Files in the folders that are of no format that can be read.
    seconds : float
    """

    outcomes: tuple[Outcome, ...]
    ignored: tuple[Path, ...]
    seconds: float

    @property
    def failed(self) -> tuple[Outcome, ...]:
        return tuple(outcome for outcome in self.outcomes if outcome.status == "failed")

    def __str__(self) -> str:
        counts = Counter(outcome.status for outcome in self.outcomes)
        order: tuple[Status, ...] = ("planned", "written", "skipped", "failed")
        summary = ", ".join(f"{counts[status]:,} {status}" for status in order if counts[status])
        kinds = ", ".join(sorted({path.suffix.lower() or path.name for path in self.ignored})[:8])
        others = f" Files of other formats, left out: {len(self.ignored):,} ({kinds})."
        return f"{summary}, in {self.seconds:.1f} s.{others if self.ignored else ''}"


def cause(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror + (f": {error.filename}" if error.filename else "")
    return str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"
