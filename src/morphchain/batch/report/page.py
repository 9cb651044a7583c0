"""`report.html`: what was used, counts and sizes, what looks odd, and every image's outlines."""

import base64
import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from html import escape
from pathlib import Path
from statistics import median
from typing import Any

from morphchain.batch.nucleus_size import place_of_nuclei
from morphchain.batch.outcomes import Outcome
from morphchain.batch.output_folder import drafts
from morphchain.batch.output_folder.stale import PAGE
from morphchain.batch.report import charts
from morphchain.batch.report.flags import Shown, flags_of
from morphchain.batch.tables import well_names
from morphchain.batch.tables.csv_files import write_text
from morphchain.batch.tables.findings import Findings
from morphchain.objects.drawing import COLOURS
from morphchain.pipelines.parameters import Length
from morphchain.pipelines.pipeline import Pipeline
from morphchain.spelling import NANOMETRES

PICTURES = "report-pictures"

# Up to so many images the page holds their pictures, and can be sent by itself. More would make it
# slow to open, so they lie beside it and are loaded as they come into view.
_MOST_EMBEDDED = 60
_MOST_LISTED = 30
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data: file: 'self'; style-src 'unsafe-inline'">
<title>Objects found by morphchain</title>
<style>
  :root { color-scheme: light dark; font: 15px/1.4 system-ui, sans-serif }
  body { margin: 1.5rem }
  h2 { font-size: 1.05rem; margin: 1.2rem 0 .4rem }
  dl { display: grid; grid-template-columns: max-content 1fr; gap: .15rem 1rem }
  dt { opacity: .7 } dd { margin: 0 }
  .charts { display: flex; flex-wrap: wrap; gap: 0 3rem }
  .charts section { max-width: 100%; overflow-x: auto }
  .plate { border-spacing: 3px; font-size: 12px; text-align: center }
  .plate td { min-width: 34px; height: 22px; border-radius: 4px; background: #8881 }
  .plate a { display: block; padding: 2px; text-decoration: none }
  .plate .flagged { outline: 2px solid #e07000 }
  svg rect { fill: hsl(212 70% 52%) } svg path { fill: none; stroke: currentColor }
  svg text { fill: currentColor; font-size: 12px; text-anchor: middle }
  svg .count { text-anchor: end }
  main { display: grid; grid-template-columns: repeat(auto-fill, minmax(400px, 1fr)); gap: 1rem }
  figure { margin: 0; overflow-wrap: anywhere; content-visibility: auto }
  figure { min-width: 0; contain-intrinsic-height: auto 460px }
  img { width: 100%; aspect-ratio: 1; object-fit: contain; background: black; cursor: zoom-in }
  img + img { display: none }
  figure:focus { grid-column: 1 / -1; outline: none }
  figure:focus img { display: inline; width: min(49%, 88vh); margin-right: .5%; cursor: auto }
  .failed { color: #d0452f } .flag { color: #d06800 }
</style>
"""


def write_page(
    folder: Path, found: Sequence[Findings], pipeline: Pipeline, failed: Sequence[Outcome]
) -> int:
    """Returns how many images it flags."""
    images = [image for one in found for image in _shown(one)]
    flags = flags_of(images, radius := _radius(pipeline))
    pictures = _Pictures(folder / PICTURES if len(images) > _MOST_EMBEDDED else None)

    def pieces() -> Iterator[str]:
        yield from (_HEAD, *_summary(images, pipeline, radius), *_troubles(images, flags, failed))
        yield from ('<div class="charts">', *_charts(images, flags), "</div>\n<h2>Outlines</h2>\n")
        yield "<p>Click a picture to enlarge it, and to see the whole image beside a detail.</p>\n"
        yield from (_legend(pipeline), "<main>\n")
        for number, own in enumerate(own for one in found for own in one.pictures()):
            yield _figure(number, images[number], flags[number], pictures.sources(own))
        yield "</main>\n</html>\n"

    write_text(folder / PAGE, pieces(), "utf-8")
    remove_pictures(folder, pictures.names)
    return sum(map(bool, flags))


def remove_pictures(folder: Path, kept: Iterable[str] = ()) -> None:
    ours = (path for path in (folder / PICTURES).glob("*") if _Pictures.NAME.fullmatch(path.name))
    for name in {path.name for path in ours} - set(kept):
        drafts.remove(folder / PICTURES / name)
    with suppress(OSError):
        (folder / PICTURES).rmdir()


class _Pictures:
    NAME = re.compile(r"[0-9a-f]{20}\.jpg")

    def __init__(self, folder: Path | None) -> None:
        self._folder, self.names = folder, set[str]()

    def sources(self, pictures: Sequence[str]) -> list[str]:
        valid = [one for one in pictures if re.fullmatch(r"[A-Za-z0-9+/]+=*", one)]
        if self._folder is None:
            return [f"data:image/jpeg;base64,{one}" for one in valid]
        return [self._saved(self._folder, base64.b64decode(one + "==")) for one in valid]

    def _saved(self, folder: Path, data: bytes) -> str:
        """Named by its content, so that a rerun need not write it again."""
        path = folder / f"{hashlib.sha256(data).hexdigest()[:20]}.jpg"
        if not (path.is_file() and path.read_bytes() == data):
            with drafts.writing(path):
                folder.mkdir(exist_ok=True)
                path.write_bytes(data)
        self.names.add(path.name)
        return f"{PICTURES}/{path.name}"


def _shown(found: Findings) -> Iterator[Shown]:
    for number, series in enumerate(found.series):
        count = sum(int(item["count"]) for item in series["counts"])
        is_one_plane = len(series["counts"]) == 1 and "centroid-2" not in series["header"]
        yield Shown(found.name_of(number), count, series.get("facts", {}), is_one_plane)


def _radius(pipeline: Pipeline) -> tuple[float, str] | None:
    place = place_of_nuclei(pipeline)
    radius = None if place is None else pipeline.steps[place].values["radius"]
    if not isinstance(radius, Length):
        return None
    (size,), unit = radius
    return (size * NANOMETRES[unit] / NANOMETRES["um"], "µm") if unit else (size, "px")


def _summary(images: Sequence[Shown], pipeline: Pipeline, radius: Any) -> Iterator[str]:
    def among(texts: Iterable[str]) -> str:
        common = Counter(texts).most_common(_MOST_LISTED)
        return "; ".join(text + f" ({n:,} of the images)" * (len(common) > 1) for text, n in common)

    def size(facts: dict[str, Any]) -> str:
        if facts["pixel"]:
            return " × ".join(f"{side:.4g}" for side in facts["pixel"]) + " µm"
        missing = "no Z step" if facts.get("lacks_z_step") else "not"
        return f"{missing} in the file, so sizes are in pixels"

    counts, known = [image.count for image in images], [one for one in images if one.facts]
    yield f"<h1>{sum(counts):,} objects in {len(counts):,} image{'s' * (len(counts) != 1)}</h1>\n"
    rows = {
        "Channel": among(", ".join(one.facts["channels"]) or "the only one" for one in known),
        "Pixel size": among(size(one.facts) for one in known),
        "Radius": radius and "{:.4g} {}, for a typical nucleus".format(*radius),
        "Steps": " → ".join(map(str, pipeline)),
    }
    if (place := place_of_nuclei(pipeline)) is not None:
        rows["Steps"] += f" (version {pipeline.steps[place].values['version']} of the method)"
    if len(counts) > 1:
        rows["An image has"] = (
            f"from {min(counts):,} to {max(counts):,} objects (median {median(counts):,g})"
        )
    lines = (f"<dt>{name}<dd>{escape(text)}" for name, text in rows.items() if text)
    yield f"<dl>{''.join(lines)}</dl>\n"


def _troubles(
    images: Sequence[Shown], flags: Sequence[Sequence[str]], failed: Sequence[Outcome]
) -> Iterator[str]:
    for outcome in failed:
        failure = escape(f"{outcome.source.name}: {outcome.detail}")
        yield f'<p class="failed">Failed: {failure}</p>\n'
    items = [
        f'<li><a href="#image-{number}">{escape(image.name)}</a>: {_flags(own)}\n'
        for number, (image, own) in enumerate(zip(images, flags, strict=True))
        if own
    ]
    if items:
        title = f"{len(items):,} to look at"
        yield f"<details{' open' * (len(items) <= _MOST_LISTED)}><summary><b>{title}</b></summary>"
        yield f"<ul>{''.join(items)}</ul></details>\n"


def _charts(images: Sequence[Shown], flags: Sequence[Sequence[str]]) -> Iterator[str]:
    counts, flagged = [image.count for image in images], list(map(bool, flags))
    for title, own in well_names.plates([image.name for image in images]).items():
        yield charts.plate_map(title, own, counts, flagged)
    bins: dict[str, Counter[int]] = defaultdict(Counter)
    for image in filter(lambda one: one.fact("bins"), images):
        bins[image.fact("unit")].update(dict(image.fact("bins")))
    yield from (charts.histogram(own, escape(unit)) for unit, own in bins.items())


def _legend(pipeline: Pipeline) -> str:
    kinds = {"objects": "objects"} | {one.name: one.role for one in pipeline._assay.companions}
    marks = (f'<b style="color: rgb{COLOURS[role]}">▬</b> {name}' for name, role in kinds.items())
    return f"<p>{' &nbsp; '.join(marks)}</p>\n" * (len(kinds) > 1)


def _flags(flags: Sequence[str]) -> str:
    return f'<span class="flag">{escape("; ".join(flags))}</span>'


def _figure(number: int, image: Shown, flags: Sequence[str], sources: Sequence[str]) -> str:
    remarks = [f"{image.count:,} objects"] + ["of which one plane is shown"] * (
        not image.is_one_plane
    )
    pictures = "".join(f'<img alt="" loading="lazy" src="{source}">' for source in sources)
    caption = f"<b>{escape(image.name)}</b>: {', '.join(remarks)}" + f"<br>{_flags(flags)}" * bool(
        flags
    )
    return (
        f'<figure id="image-{number}" tabindex="0">{pictures}'
        f"<figcaption>{caption}</figcaption></figure>\n"
    )
