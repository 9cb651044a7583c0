"""The plate map and the histogram, as HTML and SVG that need no script."""

from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from math import log2

from morphchain.batch.report.facts import BINS_AN_OCTAVE
from morphchain.files.wells import SHAPES, Position, name_of, row_name

_WIDTH, _HEIGHT, _LEFT, _BELOW = 440, 230, 52, 42
_TICKS = 1, 1.5, 2, 3, 5, 7
_MOST_TICKS = 9


def plate_map(
    title: str, which: str, wells: Mapping[Position, Mapping[int, int]], flagged: Sequence[bool]
) -> str:
    """`wells` has the counts of each one's images, by their numbers. `which` may name a time."""
    last = [max(well[axis] for well in wells) for axis in (0, 1)]
    rows, columns = next(shape for shape in SHAPES if shape[0] > last[0] and shape[1] > last[1])
    totals = {well: sum(counts.values()) for well, counts in wells.items()}
    most = max(totals.values()) or 1

    def cell(well: Position) -> str:
        if not (own := wells.get(well)):
            return "<td>"
        lightness, marked = 96 - 62 * totals[well] / most, [n for n in own if flagged[n]]
        ink = "white" if lightness < 58 else "black"
        hint = f"{name_of(well)}: {len(own)} image{'s' * (len(own) > 1)}"
        kind = ' class="flagged"' * bool(marked)
        return (
            f'<td{kind} style="background: hsl(212 70% {lightness:.0f}%)"><a style="color: {ink}" '
            f'href="#image-{min(marked or own)}" title="{hint}">{totals[well]:,}</a>'
        )

    head = "<tr><th>" + "".join(f"<th>{column + 1}" for column in range(columns))
    body = "".join(
        f"\n<tr><th>{row_name(row)}" + "".join(cell((row, column)) for column in range(columns))
        for row in range(rows)
    )
    heading = "Objects in each well" + (f" of {escape(title)}" if title else "")
    heading += f", at {escape(which)}" if which else ""
    if len({*map(len, wells.values())}) > 1:
        heading += " (wells differ in their number of images)"
    return f'<section><h2>{heading}</h2><table class="plate">{head}{body}</table></section>\n'


def histogram(bins: Counter[int], unit: str) -> str:
    """Of diameters, on a logarithmic axis, where debris and merged pairs stand apart."""
    first, end, most = min(bins) - 1, max(bins) + 2, max(bins.values())
    width, floor = (_WIDTH - _LEFT - 12) / (end - first), _HEIGHT - _BELOW
    parts = []
    for number, count in sorted(bins.items()):
        height = max((floor - 10) * count / most, 1)
        span = " to ".join(f"{2 ** (edge / BINS_AN_OCTAVE):.3g}" for edge in (number, number + 1))
        parts.append(
            f'<rect x="{_LEFT + (number - first) * width:.1f}" y="{floor - height:.1f}" '
            f'width="{0.9 * width:.1f}" height="{height:.1f}">'
            f"<title>{span} {unit}: {count:,}</title></rect>"
        )
    ticks = [
        (tick * 10.0**power, BINS_AN_OCTAVE * log2(tick * 10.0**power) - first)
        for power in range(-9, 9)
        for tick in _TICKS
    ]
    ticks = [(value, place) for value, place in ticks if 0 <= place <= end - first]
    for value, place in ticks[:: len(ticks) // _MOST_TICKS + 1]:
        x = f"{_LEFT + place * width:.1f}"
        parts.append(f'<path d="M{x} {floor}v5"/><text x="{x}" y="{floor + 19}">{value:g}</text>')
    parts += (
        f'<path d="M{_LEFT} 10V{floor}H{_WIDTH - 12}"/>',
        f'<text class="count" x="{_LEFT - 5}" y="18">{most:,}</text>',
        f'<text class="count" x="{_LEFT - 5}" y="{floor}">0</text>',
        f'<text x="{(_WIDTH + _LEFT) // 2}" y="{_HEIGHT - 4}">Equivalent diameter ({unit})</text>',
    )
    picture = f'<svg width="{_WIDTH}" height="{_HEIGHT}" role="img">{"".join(parts)}</svg>'
    return f"<section><h2>Objects of each size</h2>{picture}</section>\n"
