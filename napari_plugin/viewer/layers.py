"""Results as layers that lie exactly on their source."""

from copy import copy
from typing import Any

import numpy as np
from napari.layers import Image, Labels

import morphchain
from morphchain.filters.histograms import Span
from morphchain.pipelines.checking import check_kinds

from ..computing.results import Result
from ..computing.sources import KEY, PREVIEW


def is_labels(result: Result) -> bool:
    """Whether it belongs in a Labels layer: so do a new mask, and labels that stay labels."""
    source = result.request.source
    kinds = check_kinds(result.request.pipeline.steps, set(source.kinds))
    if source.is_labels or kinds == {"labels"}:
        return "gray" not in kinds
    return bool(result.levels[0].dtype == bool and source.levels[0].dtype != bool)


def placement(result: Result, source: Any) -> dict[str, Any]:
    """The scale and translation, which for a preview are those of its level and its corner."""
    if result.box is None:
        return {"scale": source.scale.copy(), "translate": source.translate.copy()}
    factors = result.request.source.factors(result.level)[: source.ndim]
    corner = np.array([span.start for span in result.box[: source.ndim]])
    is_shown = np.array([len(span) > 1 for span in result.box[: source.ndim]])
    world = source.data_to_world(corner * factors + is_shown * (factors - 1) / 2)
    return {"scale": source.scale * factors, "translate": source.affine.inverse(world)}


def contrast_limits(span: Span, source: Any) -> tuple[float, float]:
    """The source's where they suit the result too, so that the two can be compared."""
    low, high = span if span[0] < span[1] else (min(span[0], 0), max(span[1], 1))
    if isinstance(source, Image):
        start, stop = source.contrast_limits
        if 2 * (min(high, stop) - max(low, start)) >= max(high - low, stop - start):
            return start, stop
    return float(low), float(high)


def layer_for(result: Result, source: Any) -> Any:
    request, is_preview = result.request, result.box is not None
    steps = request.pipeline.steps
    record = {
        "version": morphchain.__version__,
        "source": source.name,
        "steps": list(map(str, steps)),
        "axes": request.source.axes,
        "spacing": request.source.spacing,
        "planes": request.planes,
    }
    if check_kinds(request.pipeline.steps, set(request.source.kinds)) == {"mask"}:
        record["foreground"] = 1 if result.levels[0].dtype == bool else request.source.foreground
    made = steps[0].operation.name if len(steps) == 1 else "pipeline"
    state = {
        "name": f"{source.name} {'(preview)' if is_preview else made}",
        "metadata": {KEY: record} | ({PREVIEW: True} if is_preview else {}),
        "multiscale": len(result.levels) > 1,
        "affine": source.affine.affine_matrix.copy(),
        **{name: np.array(getattr(source, name)) for name in ("rotate", "shear")},
        **{name: getattr(source, name) for name in ("units", "axis_labels")},
        **placement(result, source),
    }
    data = result.levels if state["multiscale"] else result.levels[0]
    if is_labels(result) == isinstance(source, Labels):
        state |= {name: getattr(source, name) for name in ("colormap", "blending", "opacity")}
    if is_labels(result):
        return Labels(data, **state)
    limits = contrast_limits(result.span, source)
    return Image(data, rgb="S" in request.source.axes, contrast_limits=limits, **state)


def labels_like(layer: Any, data: Any, name: str) -> Any:
    """Other labels in the same place as a result."""
    names = "scale", "translate", "rotate", "shear", "units", "axis_labels", "multiscale"
    state = {one: copy(getattr(layer, one)) for one in (*names, "metadata")}
    return Labels(
        data, name=f"{layer.name} {name}", affine=layer.affine.affine_matrix.copy(), **state
    )


def others_of(result: Result, layer: Any) -> dict[str, Any]:
    """Its rings, cells and spots, which are drawn as outlines so that all can be seen."""
    made = {}
    for name, levels in result.others.items():
        made[name] = labels_like(layer, levels if layer.multiscale else levels[0], name)
        made[name].contour, made[name].opacity = 1, 1
    return made


def shows_through(source: Any, layer: Any) -> bool:
    """Whether the source, if it stayed visible, would pass for the result above it."""
    return type(source) is type(layer) and (
        isinstance(layer, Labels) or layer.blending == "additive"
    )
