"""Draws the manual's pictures, and prints its table of disk errors. Needs the `benchmark` extra."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data, morphology

import morphchain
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


def backgrounds() -> None:
    page = data.page()
    panels = {"image": page}
    for method in ("rolling_ball", "paraboloid", "tophat"):
        panels[method] = morphchain.subtract_background(page, 15, method, light_background=True)
    figure = Figure((8, 4.6), dpi=90, layout="constrained")
    for axes, (title, pixels) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        axes.imshow(pixels, cmap="gray")
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(FOLDER / "backgrounds.png")


def disk_errors() -> None:
    for radius in (5, 10, 25, 50, 100):
        sequence = morphology.disk(radius, decomposition="sequence")
        shapes = hexadecagon(radius).to_footprint(), morphology.footprint_from_sequence(sequence)
        disks = [morphology.disk(radius, strict_radius=strict) > 0 for strict in (True, False)]
        errors = [f"{(shape != disk).sum() / disk.sum():.1%}" for disk in disks for shape in shapes]
        print(f"| {radius} | {' | '.join(errors)} |")


if __name__ == "__main__":
    for draw in (chains, gray_chain, backgrounds, disk_errors):
        draw()
