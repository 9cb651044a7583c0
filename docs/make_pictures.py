"""Draws the manual's pictures, and prints its table of disk errors. Needs the `benchmark` extra."""

from functools import reduce
from operator import or_
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data, morphology

import morphchain
from morphchain import operators
from morphchain.decomposition import BCode, GrayChain, find_chain, find_gray_chain, hexadecagon

FOLDER = Path(__file__).with_name("pictures")


def chains() -> None:
    pentagon = BCode((0, 0), (6, 2, 1, 4, 2, 2, 5, 0))
    for name, chain in {
        "bcode": BCode.from_footprint(_tight(pentagon.to_footprint())).decompose(),
        "branch-and-bound": find_chain(morphology.disk(4)).chain,
        "hexadecagon": hexadecagon(12),
    }.items():
        (FOLDER / f"{name}.svg").write_text(chain._repr_svg_(), encoding="utf-8")


def _tight(mask):
    return mask[np.ix_(mask.any(axis=1), mask.any(axis=0))]


def gray_chain() -> None:
    chain = find_gray_chain([1, 5, 4, 3, 4, 3, 2]).chain
    figure = Figure((9, 2), dpi=90, layout="constrained")
    for count, axes in enumerate(figure.subplots(1, len(chain), sharey=True), 1):
        heights = GrayChain(chain.factors[:count], chain.shift, chain.height, (7,)).to_heights()
        axes.bar(range(-3, 4), np.maximum(heights, 0), color="#2a7fb8")
        table = ", ".join(f"{x}: {h:g}" for (x,), h in sorted(chain.factors[count - 1].items()))
        axes.set_title(f"{'⊕ ' * (count > 1)}{{{table}}}", fontsize=11)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(FOLDER / "gray-chain.png")


def sheet(name: str, panels: dict, columns: int, size: tuple[float, float]) -> None:
    figure = Figure(size, dpi=90, layout="constrained")
    grid = figure.subplots(-(-len(panels) // columns), columns)
    for axes in grid.flat:
        axes.set_axis_off()
    for axes, (title, pixels) in zip(grid.flat, panels.items(), strict=False):
        axes.imshow(pixels, cmap="gray")
        axes.set_title(title, fontsize=11)
    figure.savefig(FOLDER / f"{name}.png")


def patterns() -> None:
    turns = operators.rotations("000/x1x/111", 45)
    figure = Figure((9, 1.5), dpi=90, layout="constrained")
    for axes, pattern in zip(figure.subplots(1, 8), turns, strict=True):
        cells = np.array([list(row) for row in pattern.split("/")])
        axes.imshow((cells == "1") + 0.5 * (cells == "x"), cmap="gray", vmin=0, vmax=1)
        for (y, x), cell in np.ndenumerate(cells):
            axes.text(x, y, cell, ha="center", va="center", color="k" if cell == "1" else "w")
        axes.set(xticks=[], yticks=[])
        axes.set_title(pattern, fontsize=10)
    figure.savefig(FOLDER / "rotations.png")

    horse = ~data.horse()[::3, ::3]
    matches = [operators.hit_or_miss(pattern) for pattern in turns]
    thinned = morphchain.homotopic_thinning(horse)
    pruned = morphchain.prune(morphchain.thin(thinned), 8)
    marked = {
        "the image": (horse, horse),
        "one pattern's matches": (horse, matches[0](horse)),
        "all eight": (horse, reduce(or_, matches)(horse)),
        "thinned until stable": (horse, thinned),
        "thin, then prune(8)": (horse, pruned),
        "its ends and branches": (
            pruned,
            morphchain.endpoints(pruned) | morphchain.branchpoints(pruned),
        ),
    }
    sheet("operators", {title: 0.3 * a + 0.7 * b for title, (a, b) in marked.items()}, 3, (9, 5.4))


def backgrounds() -> None:
    page = data.page()
    panels = {"image": page}
    for method in ("rolling_ball", "paraboloid", "tophat"):
        panels[method] = morphchain.subtract_background(page, 15, method, light_background=True)
    sheet("backgrounds", panels, 2, (8, 4.6))


def disk_errors() -> None:
    for radius in (5, 10, 25, 50, 100):
        sequence = morphology.disk(radius, decomposition="sequence")
        shapes = hexadecagon(radius).to_footprint(), morphology.footprint_from_sequence(sequence)
        disks = [morphology.disk(radius, strict_radius=strict) > 0 for strict in (True, False)]
        errors = [f"{(shape != disk).sum() / disk.sum():.1%}" for disk in disks for shape in shapes]
        print(f"| {radius} | {' | '.join(errors)} |")


if __name__ == "__main__":
    for draw in (chains, gray_chain, patterns, backgrounds, disk_errors):
        draw()
