"""What an output says about how it was made. A rerun skips the outputs whose record is its own."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import morphchain
from morphchain.batch.settings import Settings
from morphchain.files.images import Image
from morphchain.files.stored_records import Record, parsed
from morphchain.files.stores import files_under
from morphchain.pipelines.pipeline import Pipeline

FORMAT = 1

_SAMPLED_BYTES = 1 << 15


def _fingerprint(source: Path) -> dict[str, Any]:
    """Plates from one archive can agree in name, size and date, so some content counts too."""
    files = sorted(files_under(source)) if source.is_dir() else [source]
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
    }


def record_for(source: Path, settings: Settings) -> Record:
    options = {
        "axes": settings.axes and settings.axes.upper(),
        "spacing": {axis: list(size) for axis, size in settings.sizes.items()},
        "planes": settings.planes,
        "channels": settings.channels and list(map(str, settings.channels)),
        "format": settings.format,
    }
    return {
        "format": FORMAT,
        "version": morphchain.__version__,
        "steps": list(map(str, settings.pipeline)),
        "pipeline": settings.pipeline.to_toml(),
        "options": options,
        "source": _fingerprint(source),
    }


def completed(record: Record, images: Sequence[Image], earlier: Any) -> Record:
    """With the calibration, for formats that have no place for it, and the input's own record."""
    described = [
        {
            "shape": list(image.pixels.shape),
            "axes": image.axes,
            "sizes": {axis: list(size) for axis, size in image.sizes.items()},
            "channels": list(image.channels),
        }
        for image in images
    ]
    return record | {"images": described, "earlier": parsed(earlier)}


def difference(stored: Any, record: Record) -> str | None:
    """Why an existing output is not this job's, or None if it is."""
    found = parsed(stored)
    if found is None:
        return "is not a complete output of morphchain"
    if found.get("format") != FORMAT:
        return "was made by a newer morphchain"
    try:
        same_steps = Pipeline.from_toml(str(found.get("pipeline"))).to_toml() == record["pipeline"]
    except ValueError:
        same_steps = False
    if not same_steps:
        return "was made by another pipeline"
    if found.get("options") != record["options"]:
        return "was made with other options"
    if found.get("source") != record["source"]:
        return "was made from another input, or from this one before it changed"
    return None
