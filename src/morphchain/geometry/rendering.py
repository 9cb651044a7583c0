"""Masks as text and as SVG."""

from collections.abc import Sequence

import numpy as np

from morphchain.geometry.recipe import Mask

_CELL = 10


def text_rows(mask: Mask) -> list[str]:
    return ["".join("#" if cell else "." for cell in row) for row in mask]


def text_sum(terms: Sequence[tuple[Mask, int]], width: int = 72) -> list[str]:
    """3×3 masks side by side, each with its count, in lines of at most this width."""
    lines: list[str] = []
    for index, (mask, count) in enumerate(terms):
        label = (" + " if index else "") + (f"{count} x " if count > 1 else "")
        if not lines or len(lines[-1]) + len(label) + 3 > width:
            lines += ["", "", "", ""] if lines else ["", "", ""]
        for row, cells in enumerate(text_rows(mask)):
            lines[row - 3] += (label if row == 1 else " " * len(label)) + cells
    return lines


def svg_sum(total: Mask, terms: Sequence[tuple[Mask, int]]) -> str:
    """A footprint, and beside it the masks that it is the sum of."""
    scale = min(_CELL, 180 / max(total.shape))
    left, columns, pitch = total.shape[1] * scale + 4, 6, 88
    parts = [_svg_mask(total, 0, 0, scale)]
    for index, (mask, count) in enumerate(terms):
        x, y = left + index % columns * pitch, index // columns * 44
        label = ("⊕" if index else "=") + (f" {count}×" if count > 1 else "")
        parts.append(f'<text x="{x + 29:g}" y="{y + 20}" text-anchor="middle">{label}</text>')
        parts.append(_svg_mask(mask, x + 58, y, _CELL))
    width = left + min(len(terms), columns) * pitch + 2
    height = max(total.shape[0] * scale, -(-len(terms) // columns) * 44)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}" height="{height:g}" '
        f'font-family="sans-serif" font-size="14" fill="#777">{"".join(parts)}</svg>'
    )


def _svg_mask(mask: Mask, x: float, y: float, scale: float) -> str:
    edges = np.argwhere(np.diff(mask, prepend=False, append=False)).tolist()
    runs = zip(edges[::2], edges[1::2], strict=True)
    path = "".join(f"M{start} {row}H{stop}v1H{start}z" for (row, start), (_, stop) in runs)
    return (
        f'<g transform="translate({x:g} {y:g}) scale({scale:g})">'
        f'<rect width="{mask.shape[1]}" height="{mask.shape[0]}" fill="#e4e8ec"/>'
        f'<path d="{path}" fill="#2a7fb8"/></g>'
    )
