"""What an output says about how it was made. A rerun skips the outputs whose record is its own."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import morphchain
from morphchain.batch.settings import Settings
from morphchain.files.images import Image
from morphchain.files.ome_zarr.stores import files_under
from morphchain.files.plates.patterns import Pattern
from morphchain.files.stored_records import Record, digest, parsed
from morphchain.files.units import Size
from morphchain.pipelines.dropping import rearrangements
from morphchain.pipelines.pipeline import Pipeline

FORMAT = 1

_SAMPLED_BYTES = 1 << 15


def fingerprint(
    source: Path, stacked: Sequence[Path], labels: Path | None = None
) -> dict[str, Any]:
    """Plates from one archive can agree in name, size and date, so some content counts too."""
    files = sorted(files_under(source)) if source.is_dir() else stacked or [source]
    states = [file.stat() for file in files]
    digest = hashlib.sha256()
    for place in sorted({0, len(files) // 2, len(files) - 1}):
        with files[place].open("rb") as file:
            size = states[place].st_size
            for start in (0, size // 2, max(size - _SAMPLED_BYTES, 0)):
                file.seek(start)
                digest.update(file.read(_SAMPLED_BYTES))
    return {
        "name": source.name,
        "bytes": sum(state.st_size for state in states),
        "modified": max(state.st_mtime_ns for state in states) // 10**6,
        "sample": digest.hexdigest()[:32],
        **({"labels": fingerprint(labels, ())} if labels and labels.exists() else {}),
    }


def options_of(settings: Settings) -> dict[str, Any]:
    """Leaves out what only says which files there are, or which wells they show."""
    joins = settings.pattern and Pattern(settings.pattern).axes
    return {
        "axes": settings.axes and settings.axes.upper(),
        "spacing": {axis: list(size) for axis, size in settings.sizes.items()},
        "planes": settings.planes,
        "channels": settings.channels and list(map(str, settings.channels)),
        "format": settings.format,
        **({"stack": settings.stack} if joins else {}),
        **({"kind": settings.kind} if settings.kind else {}),
        **({"labels": settings.labels} if settings.labels else {}),
        **({"labels_class": settings.labels_class} if settings.labels_class else {}),
        **({"channel_names": list(settings.channel_names)} if settings.channel_names else {}),
        **({"project": settings.project} if settings.project else {}),
    }


def record_for(
    source: Path, stacked: Sequence[Path], settings: Settings, labels: Path | None = None
) -> Record:
    return {
        "format": FORMAT,
        "version": morphchain.__version__,
        "steps": list(map(str, settings.pipeline)),
        "pipeline": settings.pipeline.to_toml(),
        "options": options_of(settings),
        "source": fingerprint(source, stacked, labels),
    }


def completed(
    record: Record, images: Sequence[Image], notes: Sequence[str], earlier: Any
) -> Record:
    """With the calibration, for formats that have no place for it, and the input's own record."""
    described = [
        {
            "shape": list(image.pixels.shape),
            "axes": image.axes,
            "sizes": {axis: list(size) for axis, size in image.sizes.items()},
            "channels": list(image.channels),
            "is_labels": image.is_labels,
        }
        for image in images
    ]
    return record | {"images": described, "notes": list(notes), "earlier": parsed(earlier)}


def difference(stored: Any, record: Record) -> str | None:
    """Why an existing output is not this job's, or None if it is."""
    found = parsed(stored)
    if found is None:
        return "is not a complete output of morphchain"
    if "digest" in found:
        is_same = found["digest"] == digest(record)
        return None if is_same else "was made by another job, or from another input"
    if found.get("format") != FORMAT:
        return "was made by a newer morphchain"
    if not has_pipeline(found, record["pipeline"]):
        return "was made by another pipeline"
    if found.get("options") != record["options"]:
        return "was made with other options"
    if found.get("source") != record["source"]:
        return "was made from another input, or from this one before it changed"
    return None


def is_superseded(stored: Any, record: Record, asked: Pipeline) -> bool:
    """Whether an earlier release made an output for the same request, by steps that were wrong.

    Those let each image decide its cells' stain, and grew cells from the kept nuclei alone.
    """
    try:
        earlier = Pipeline.from_toml(str((parsed(stored) or {}).get("pipeline")))
    except ValueError:
        return False
    if earlier != asked and list(asked) not in rearrangements(earlier.steps):
        return False
    return difference(stored, record | {"pipeline": earlier.to_toml()}) is None


def has_pipeline(record: Record, toml: str) -> bool:
    try:
        return Pipeline.from_toml(str(record.get("pipeline"))).to_toml() == toml
    except ValueError:
        return False


def may_be_faulty(stored: Any) -> bool:
    """Whether it is older than notes. Such an output may have OME-XML that Fiji drops."""
    return not (parsed(stored) or {}).keys() & {"notes", "digest"}


def describes(stored: Any, record: Record) -> bool:
    """Whether an output has the axes, sizes and channels that it would get now."""

    def facts(image: dict[str, Any]) -> list[Any]:
        sizes = {axis: f"{Size(*size):.6}" for axis, size in image["sizes"].items() if size[1]}
        return [image["shape"], image["axes"], image["channels"], sizes]

    if "digest" in (parsed(stored) or {}):  # which has no room to say
        return True
    old, new = (list(map(facts, one.get("images", []))) for one in (parsed(stored) or {}, record))
    return old == new
