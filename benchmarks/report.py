"""The tables and the plot."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from llvmlite.binding import get_host_cpu_name
from matplotlib.figure import Figure

from benchmarks.measuring import Budget, Race

_HEADINGS = {
    Race: ("case", "morphchain, ms", "peer", "peer, ms", "times as fast", "target"),
    Budget: ("case", "measured", "limit"),
}


def setting(threads: int) -> str:
    packages = ("numba", "scikit-image", "opencv-python-headless", "diplib")
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    machine = f"{platform.system()} on {get_host_cpu_name()}"
    return f"{machine}, {threads} threads; Python {platform.python_version()}, {versions}"


def _figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def heading(row: Race | Budget) -> str:
    names = _HEADINGS[type(row)]
    return f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|"


def line(row: Race | Budget) -> str:
    if isinstance(row, Race):
        cells = [_figure(row.ours * 1e3), row.peer, _figure(row.theirs * 1e3), _figure(row.ratio)]
        cells.append(f"{row.target:g}" if row.target else "none")
    else:
        cells = [f"{_figure(number)} {row.unit}" for number in (row.measured, row.limit)]
    return f"| {row.case} | {' | '.join(cells)}{'' if row.met else ' **missed**'} |"


def plot(races: Sequence[Race], path: Path) -> None:
    figure = Figure((9, 1.2 + 0.27 * len(races)), dpi=110, layout="constrained")
    axes = figure.subplots()
    rows, ratios = range(len(races)), [race.ratio for race in races]
    colours = ["#2a7fb8" if race.met else "#c8442f" for race in races]
    axes.barh(rows, ratios, color=colours)
    for row, race in enumerate(races):
        axes.text(1.1 * max(race.ratio, race.target), row, f"{_figure(race.ratio)}×", va="center")
    axes.scatter([race.target for race in races], rows, c="black", marker="|", label="target")
    axes.set_yticks(rows, [f"{race.case} against {race.peer}" for race in races])
    axes.set(xscale="log", xlim=(0.7, 2.5 * max(ratios)), ylim=(len(races) - 0.4, -0.6))
    axes.set_xlabel("times as fast as the peer, on the CPU")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper right")
    figure.savefig(path)
