"""`report.html`: what was used, counts and sizes, what looks odd, and every image's outlines."""

import base64
import hashlib
import re
import string
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from html import escape
from itertools import chain
from pathlib import Path
from statistics import median
from typing import Any

from morphchain.batch.nucleus_size import SIZED, place_of_nuclei
from morphchain.batch.outcomes import Outcome
from morphchain.batch.output_folder import drafts
from morphchain.batch.output_folder.stale import PAGE
from morphchain.batch.pools import Mapper
from morphchain.batch.report import answers
from morphchain.batch.report.flags import Radius, Shown, flags_of
from morphchain.batch.settings import Settings
from morphchain.batch.tables.csv_files import dimensions_of, write_text
from morphchain.batch.tables.image_results import ImageResults
from morphchain.batch.tables.places import Located, Plates
from morphchain.batch.tables.statistics import Statistics
from morphchain.declarations.parameters import Length
from morphchain.objects.drawing import COLOURS
from morphchain.pipelines.pipeline import Pipeline
from morphchain.pipelines.step import Step
from morphchain.spelling import NANOMETRES, abridged

PICTURES = "report-pictures"
_PICTURE_NAME = re.compile(r"[0-9a-f]{20}\.jpg")

# Up to so many images the page holds their pictures, and can be sent by itself. More would make it
# slow to open, so they lie beside it and are loaded as they come into view.
_MOST_EMBEDDED = 60
_MOST_LISTED = 30
_BASE64_DIGITS = f"{string.ascii_letters}{string.digits}+/".encode()
_MOST_LISTED_FRAMES = 6
# The page may run its own script and no other, whatever a file's name holds.
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(answers.SCRIPT.encode()).digest()).decode()
_HEAD = f"""<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data: file: 'self'; style-src 'unsafe-inline';
               script-src 'sha256-{_SCRIPT_HASH}'">
<title>Objects found by morphchain</title>
"""
_STYLE = """<style>
  :root { color-scheme: light dark; font: 15px/1.4 system-ui, sans-serif }
  body { margin: 1.5rem }
  h2 { font-size: 1.05rem; margin: 1.2rem 0 .4rem }
  dl { display: grid; grid-template-columns: max-content 1fr; gap: .15rem 1rem }
  dt { opacity: .7 } dd { margin: 0 }
  .charts { display: flex; flex-wrap: wrap; gap: 0 3rem }
  .charts > div:not([hidden]) { display: contents }
  select { font: inherit } .legend { max-width: 440px; margin: 0 }
  .charts section { max-width: 100%; overflow-x: auto }
  .plate { border-spacing: 3px; font-size: 12px; text-align: center }
  .plate td { min-width: 34px; height: 22px; border-radius: 4px; background: #8881 }
  .plate a { display: block; padding: 2px; text-decoration: none }
  .plate .flagged { outline: 2px solid #e07000 }
  svg rect { fill: hsl(212 70% 52%) } svg path { fill: none; stroke: currentColor }
  svg polyline { fill: none; stroke-width: 2 } svg .limit { stroke: #e07000; stroke-width: 2 }
  svg text { fill: currentColor; font-size: 12px; text-anchor: middle }
  svg .count { text-anchor: end }
  main { display: grid; grid-template-columns: repeat(auto-fill, minmax(400px, 1fr)); gap: 1rem }
  figure { margin: 0; overflow-wrap: anywhere; content-visibility: auto }
  figure { min-width: 0; contain-intrinsic-height: auto 460px }
  img { width: 100%; aspect-ratio: 1; object-fit: contain; background: black; cursor: zoom-in }
  img + img { display: none }
  figure:focus { grid-column: 1 / -1; outline: none }
  figure:focus img { display: inline; width: min(49%, 88vh); margin-right: .5%; cursor: auto }
  .failed { color: #d0452f } .flag { color: #d06800 } .edited { color: #2f9e55 }
</style>
"""


def write_page(
    folder: Path,
    plates: Plates,
    statistics: Statistics,
    settings: Settings,
    failed: Sequence[Outcome],
    mapper: Mapper,
) -> int:
    """Write the report, and return how many images it flags."""
    inputs = [located.results for located in plates.series if located.number == 0]
    images, flags = flagged(plates, settings)
    pipeline = settings.pipeline
    radius = _radius(pipeline, settings.is_radius_read)
    beside = folder / PICTURES if len(images) > _MOST_EMBEDDED else None
    saved: set[str] = set()

    def pieces() -> Iterator[str]:
        yield _HEAD + _STYLE
        yield _heading(images, plates)
        yield _summary(images, pipeline, radius)
        yield from _troubles(images, flags, failed)
        yield from answers.answers(plates, statistics, pipeline, images, list(map(bool, flags)))
        yield "<h2>Outlines</h2>\n"
        yield "<p>Click a picture to enlarge it, and to see the whole image beside a detail.</p>\n"
        yield _legend(pipeline)
        yield "<main>\n"
        of_each_input = mapper(partial(_sources_of, beside), inputs)
        for number, sources in enumerate(chain.from_iterable(of_each_input)):
            if beside:
                saved.update(source.removeprefix(f"{PICTURES}/") for source in sources)
            yield _figure(number, images[number], flags[number], sources)
        yield "</main>\n</html>\n"

    write_text(folder / PAGE, pieces(), "utf-8")
    remove_pictures(folder, saved)
    return sum(map(bool, flags))


def flagged(plates: Plates, settings: Settings) -> tuple[list[Shown], list[list[str]]]:
    """Describe each series, and list what looks odd about it."""
    images = list(map(_shown, plates.series))
    # A tissue's cells need be neither smooth nor of one size, as nuclei are.
    if place_of_nuclei(settings.pipeline) is None:
        return images, flags_of(images, None)
    return images, flags_of(images, _radius(settings.pipeline, settings.is_radius_read))


def remove_pictures(folder: Path, kept: Iterable[str] = ()) -> None:
    """Remove the pictures that a report has saved beside itself, except those `kept`."""
    ours = (path for path in (folder / PICTURES).glob("*") if _PICTURE_NAME.fullmatch(path.name))
    for name in {path.name for path in ours} - set(kept):
        drafts.remove(folder / PICTURES / name)
    with suppress(OSError):
        (folder / PICTURES).rmdir()


def _sources_of(folder: Path | None, results: ImageResults) -> list[list[str]]:
    """Give the `src` attributes of each series' pictures. Any that is not base64 is left out."""
    return [
        [_source(folder, picture) for picture in of_a_series if _is_base64(picture)]
        for of_a_series in results.pictures()
    ]


def _source(folder: Path | None, picture: str) -> str:
    """Embed a picture, or save it if a folder is given.

    It is saved under the hash of its content, so that a rerun need not write it again.
    """
    if folder is None:
        return f"data:image/jpeg;base64,{picture}"
    data = base64.b64decode(picture + "==")
    path = folder / f"{hashlib.sha256(data).hexdigest()[:20]}.jpg"
    if not (path.is_file() and path.read_bytes() == data):
        with drafts.writing(path):
            folder.mkdir(exist_ok=True)
            path.write_bytes(data)
    return f"{PICTURES}/{path.name}"


def _is_base64(text: str) -> bool:
    digits = text.rstrip("=").encode(errors="replace")
    return bool(digits) and not digits.translate(None, _BASE64_DIGITS)


def _shown(located: Located) -> Shown:
    series = located.series
    count = sum(int(item["count"]) for item in series["counts"])
    is_one_plane = len(series["counts"]) == 1 and dimensions_of(series["header"]) == 2
    name = located.results.name_of(located.number)
    if len(located.results.series) > 1 and "place" in series:
        name = f"{located.results.file}, {located.place.well}, site {located.place.site}"
    by_frame = tuple(_by_frame([located]))
    return Shown(name, count, series.get("facts", {}), is_one_plane, by_frame, located.is_edited)


def _by_frame(series: Iterable[Located]) -> list[int]:
    """Add up the counts of each time point, since a nucleus is there again in the next."""
    counts: Counter[int] = Counter()
    for located in series:
        for item in located.counts():
            counts[item["time"]] += int(item["count"])
    return [counts[time] for time in sorted(counts)]


def _in_words(by_frame: Sequence[int]) -> str:
    """Say how many objects there are, frame by frame."""
    *earlier, last = (f"{count:,}" for count in by_frame)
    if not earlier:
        return f"{last} objects"
    if len(by_frame) <= _MOST_LISTED_FRAMES:
        return f"{', '.join(earlier)} and {last} objects in {len(by_frame)} frames"
    return f"{earlier[0]} objects in the first and {last} in the last of {len(by_frame):,} frames"


def _heading(images: Sequence[Shown], plates: Plates) -> str:
    title = f"{len(images):,} image{'' if len(images) == 1 else 's'}"
    if plates.adds_up:
        by_frame = _by_frame(plates.series)
        title = f"{_in_words(by_frame)} {'in' if len(by_frame) == 1 else 'of'} {title}"
    remark = f'<p class="flag">{escape(plates.remark)}</p>\n' if plates.remark else ""
    return f"<h1>{title}</h1>\n{remark}"


def _finder(pipeline: Pipeline) -> Step | None:
    """Give the step that finds nuclei, or else that which finds a tissue's cells."""
    return next((step for role in SIZED for step in pipeline if step._role is role), None)


def _radius(pipeline: Pipeline, is_read: bool) -> Radius | None:
    """Give the radius with which the objects were found."""
    finder = _finder(pipeline)
    radius = finder and finder.values["radius"]
    if not isinstance(radius, Length):
        return None
    (size,), unit = radius
    if not unit:
        return Radius(size, "px", is_read)
    return Radius(size * NANOMETRES[unit] / NANOMETRES["um"], "µm", is_read)


def _summary(images: Sequence[Shown], pipeline: Pipeline, radius: Radius | None) -> str:
    """List what was used: the channel, the pixel size, the radius and the steps."""
    finder = _finder(pipeline)
    noun = finder and SIZED[finder._role].noun
    known = [image.facts for image in images if image.facts]
    methods = (
        f"version {step._version} of {step.operation.name}"
        for step in pipeline
        if step.operation._versions
    )
    rows = {
        "Channel": _with_counts(", ".join(facts["channels"]) or "the only one" for facts in known),
        "Pixel size": _with_counts(map(_pixel_size, known)),
        "Radius": radius and f"{radius.size:.4g} {radius.unit}, for a typical {noun}",
        "Steps": " → ".join(map(str, pipeline)),
        "Methods": ", ".join(dict.fromkeys(methods)),
    }
    counts = [count for image in images for count in image.by_frame]
    if len(counts) > 1:
        rows["An image has" if len(counts) == len(images) else "A frame has"] = (
            f"from {min(counts):,} to {max(counts):,} objects (median {median(counts):,g})"
        )
    if edited := [image.name for image in images if image.is_edited]:
        rows["Edited"] = abridged(edited, _MOST_LISTED)
    lines = (f"<dt>{name}<dd>{escape(text)}" for name, text in rows.items() if text)
    return f"<dl>{''.join(lines)}</dl>\n"


def _with_counts(texts: Iterable[str]) -> str:
    """Give the text that all images share, or else each text with its number of images."""
    common = Counter(texts).most_common(_MOST_LISTED)
    if len(common) == 1:
        return common[0][0]
    return "; ".join(f"{text} ({count:,} of the images)" for text, count in common)


def _pixel_size(facts: dict[str, Any]) -> str:
    if facts["pixel"]:
        return " × ".join(f"{side:.4g}" for side in facts["pixel"]) + " µm"
    missing = "no Z step" if facts.get("lacks_z_step") else "not"
    return f"{missing} in the file, so sizes are in pixels"


def _troubles(
    images: Sequence[Shown], flags: Sequence[Sequence[str]], failed: Sequence[Outcome]
) -> Iterator[str]:
    """List the inputs that failed, and link to the images that are flagged."""
    for outcome in failed:
        failure = escape(f"{outcome.source.name}: {outcome.detail}")
        yield f'<p class="failed">Failed: {failure}</p>\n'
    items = [
        f'<li><a href="#image-{number}">{escape(image.name)}</a>: {_flags(its_flags)}\n'
        for number, (image, its_flags) in enumerate(zip(images, flags, strict=True))
        if its_flags
    ]
    if items:
        title = f"{len(items):,} to look at"
        tag = "<details open>" if len(items) <= _MOST_LISTED else "<details>"
        yield f"{tag}<summary><b>{title}</b></summary>"
        yield f"<ul>{''.join(items)}</ul></details>\n"


def _legend(pipeline: Pipeline) -> str:
    """Say which colour of outline is which, if there are several."""
    roles = {"objects": "objects"}
    for companion in pipeline._assay.companions:
        roles[companion.name] = companion.role
    if len(roles) == 1:
        return ""
    marks = (f'<b style="color: rgb{COLOURS[role]}">▬</b> {name}' for name, role in roles.items())
    return f"<p>{' &nbsp; '.join(marks)}</p>\n"


def _flags(flags: Sequence[str]) -> str:
    return f'<span class="flag">{escape("; ".join(flags))}</span>'


def _figure(number: int, image: Shown, flags: Sequence[str], sources: Sequence[str]) -> str:
    caption = f"<b>{escape(image.name)}</b>: {_in_words(image.by_frame)}"
    if not image.is_one_plane:
        caption += ", of which one plane is shown"
    if image.is_edited:
        caption += ' <b class="edited">edited</b>'
    if flags:
        caption += f"<br>{_flags(flags)}"
    pictures = "".join(f'<img alt="" loading="lazy" src="{source}">' for source in sources)
    return (
        f'<figure id="image-{number}" tabindex="0">{pictures}'
        f"<figcaption>{caption}</figcaption></figure>\n"
    )
