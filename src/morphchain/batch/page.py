"""`report.html`: every image with its outlines, on one page that needs nothing beside it."""

import re
from collections.abc import Iterator, Sequence
from html import escape
from statistics import median
from typing import Any

from morphchain.batch.findings import Findings
from morphchain.batch.reports import Outcome
from morphchain.pipelines.pipeline import Pipeline

PAGE = "report.html"

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Objects found by morphchain</title>
<style>
  :root { color-scheme: light dark; font: 15px/1.4 system-ui, sans-serif }
  body { margin: 1.5rem }
  main { display: grid; grid-template-columns: repeat(auto-fill, minmax(300px, 1fr)); gap: 1rem }
  figure { margin: 0; overflow-wrap: anywhere }
  img { width: 100%; max-height: 80vh; object-fit: contain; background: black; cursor: zoom-in }
  figure:focus { grid-column: 1 / -1; outline: none }
  figure:focus img { image-rendering: pixelated; cursor: auto }
  .failed { color: #d0452f }
</style>
"""


def page(found: Sequence[Findings], pipeline: Pipeline, failed: Sequence[Outcome]) -> Iterator[str]:
    counts = [_count(series) for one in found for series in one.series]
    yield _HEAD
    yield f"<h1>{sum(counts):,} objects in {len(counts):,} image{'s' * (len(counts) != 1)}</h1>\n"
    yield f"<p>Steps: <code>{escape(' → '.join(map(str, pipeline)))}</code></p>\n"
    if len(counts) > 1:
        spread = f"from {min(counts):,} to {max(counts):,} objects (median {median(counts):,g})"
        yield f"<p>An image has {spread}. Click one to enlarge it.</p>\n"
    for outcome in failed:
        failure = escape(f"{outcome.source.name}: {outcome.detail}")
        yield f'<p class="failed">Failed: {failure}</p>\n'
    yield "<main>\n"
    for one in found:
        for number, (series, picture) in enumerate(zip(one.series, one.pictures(), strict=True)):
            name = f"{one.file}, {series['name'] or number}" if len(one.series) > 1 else one.file
            yield _figure(name, series, picture)
    yield "</main>\n</html>\n"


def _count(series: dict[str, Any]) -> int:
    return sum(int(item["count"]) for item in series["counts"])


def _figure(name: str, series: dict[str, Any], picture: str | None) -> str:
    remarks = [f"{_count(series):,} objects"]
    if len(series["counts"]) > 1 or "centroid-2" in series["header"]:
        remarks.append("of which one plane is shown")
    is_drawn = picture and re.fullmatch(r"[\w+/=]*", picture, re.ASCII)
    image = f'<img alt="" src="data:image/jpeg;base64,{picture}">' if is_drawn else ""
    caption = f"<figcaption><b>{escape(name)}</b>: {', '.join(remarks)}</figcaption>"
    return f'<figure tabindex="0">{image}{caption}</figure>\n'
