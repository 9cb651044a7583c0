"""OME-Zarr 0.4 and 0.5: single images, plates, and bioformats2raw's series."""

import re
from collections.abc import Iterator
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from morphchain.files import wells
from morphchain.files.images import NOT_KEPT, Contents, Image, Place, check_size
from morphchain.files.ome_zarr import multiscales
from morphchain.files.ome_zarr.stores import Arrays, Stored, files_under, zarr
from morphchain.files.stored_records import Record
from morphchain.tiling import boxes
from morphchain.tiling.boxes import Sliceable
from morphchain.tiling.sizes import tile_for

_ZARR_FORMATS: dict[str, Any] = {"0.4": 2, "0.5": 3}
_ORDER = "TCZYX"
_DEEPEST = 3  # a plate's row, well and field
_OME_KEYS = (
    "plate",
    "well",
    "bioformats2raw.layout",
    "series",
    "image-label",
    "omero",
    "multiscales",
)
# A store leaves out its empty chunks, so only a vast one that holds next to nothing is absurd.
_HARMLESS_BYTES = 1 << 36
_PIXELS_AT_ONCE = 1 << 24


class Tree(NamedTuple):
    version: str
    groups: dict[str, dict[str, Any]]  # the attributes of those that are no images, by path
    images: list[str]


def _attributes(group: Any) -> dict[str, Any]:
    """Alike for both versions."""
    attributes = group.attrs.asdict()
    ome = attributes.pop("ome", {})
    if not re.match(r"0\.[45]\b", str(ome.pop("version", "0.5"))):  # such as 0.5-dev-spatialdata
        raise ValueError("it is of a newer OME-Zarr than 0.4 and 0.5")
    return dict(attributes | ome)


def _walked(root: Path, group: Any, depth: int = 0) -> Iterator[tuple[Any, dict[str, Any]]]:
    yield group, (attributes := _attributes(group))
    if "multiscales" not in attributes and depth < _DEEPEST:
        names = sorted(
            (path.name for path in (root / group.path).iterdir()), key=lambda n: (len(n), n)
        )
        for name in names:
            if (root / group.path / name).is_dir() and isinstance(group.get(name), zarr().Group):
                yield from _walked(root, group[name], depth + 1)


def read(path: Path) -> Contents:
    if isinstance(zarr().open(path, mode="r"), zarr().Array):
        raise ValueError("it is a bare Zarr array, with no OME metadata")
    root = zarr().open_group(path, mode="r", use_consolidated=False)
    tree, images = Tree("0.4" if root.metadata.zarr_format == 2 else "0.5", {}, []), []
    for group, attributes in _walked(path, root):
        if "multiscales" in attributes:
            tree.images.append(group.path)
            image = _image(path, group, attributes, tree.version)
            images.append(replace(image, place=_place(group.path, tree)))
        else:
            tree.groups[group.path] = attributes
    if not images:
        raise ValueError("it is a Zarr store with no OME multiscales in it")
    above = {parent.as_posix().strip(".") for name in tree.images for parent in Path(name).parents}
    tree = tree._replace(groups={n: one for n, one in tree.groups.items() if n in {*above, "OME"}})
    notes = (f"A store's {name} is not copied" for name in sorted(_left_out(path, tree, images)))
    images[0] = replace(images[0], notes=(*images[0].notes, *notes))
    if (claimed := sum(boxes.bytes_of(image.pixels) for image in images)) > _HARMLESS_BYTES:
        check_size(claimed, sum(file.stat().st_size for file in files_under(path)))
    return Contents(images, root.attrs.get("morphchain"), tree)


def _place(path: str, tree: Tree) -> Place:
    """A plate has a group for each row, in that for each well, and in that for each site."""
    parts = path.split("/")
    if "plate" not in tree.groups.get("", {}) or len(parts) != _DEEPEST:
        return Place()
    row, column, site = parts
    name = f"r{row}c{column}" if row.isdecimal() else f"{row}{column}"
    return Place(well=wells.usual_name(name), site=site)


def _left_out(root: Path, tree: Tree, images: list[Image]) -> set[str]:
    """The names of what lies beside the images, such as `labels/` and `tables/`."""
    levels: list[Any] = [level for one in images for level in (one.pixels, *one.overviews)]
    kept = {place for level in levels for place in (level.path, *level.path.parents)}
    kept |= {root / name for name in tree.groups}
    beside = (path for name in (*tree.groups, *tree.images) for path in (root / name).iterdir())
    return {
        path.name + "/" * path.is_dir()
        for path in beside
        if path not in kept and path.name != "zarr.json" and not path.name.startswith(".")
    }


def _image(root: Path, group: Any, attributes: dict[str, Any], version: str) -> Image:
    given = attributes["multiscales"][0]
    plain = multiscales.plainly_placed(given)
    multiscale = multiscales.checked(multiscales.with_defaults(plain), version)
    top, *smaller = arrays = [group[dataset["path"]] for dataset in multiscale["datasets"]]
    axes, sizes = multiscales.axes_of(multiscale), multiscales.sizes_of(multiscale)
    if any(array.ndim != len(axes) for array in arrays):
        raise ValueError(f"its metadata names {len(axes)} axes, but it has the shape {top.shape}")
    names = [str(c.get("label") or "") for c in attributes.get("omero", {}).get("channels", [])]
    layouts = [{"chunks": array.chunks, "shards": array.shards} for array in arrays]
    native = {"attributes": attributes, "layouts": layouts, "dtype": top.dtype, "version": version}
    image = Image(
        Stored.of(root, top),
        axes,
        sizes,
        name=multiscale.get("name") or "",
        levels=tuple(array.shape for array in smaller),
        overviews=tuple(Stored.of(root, array) for array in smaller),
        is_labels="image-label" in attributes,
        described_by="the OME-Zarr metadata",
        notes=(NOT_KEPT.format("Transformations to other coordinate systems"),) * (plain != given),
        only_in={"ngff": "A store's translations and further attributes"}
        if _has_more(attributes, multiscale)
        else {},
        native={"ngff": native | {"multiscale": multiscale, "compressors": top.compressors}},
    )
    return replace(image, channels=tuple(names)) if len(names) == image.extent("C") else image


def _has_more(attributes: dict[str, Any], multiscale: dict[str, Any]) -> bool:
    first = multiscale["datasets"][0]["coordinateTransformations"]
    is_moved = any(any(one.get("translation", ())) for one in first)
    return is_moved or bool(attributes.keys() - {"multiscales", "omero", "morphchain"})


def fitted(image: Image) -> Image:
    if image.pixels.dtype == bool and "image-label" in image.native.get("ngff", {}).get(
        "attributes", {}
    ):
        image = image.stored_as(np.uint8)  # labels must be integers
    if "C" not in image.axes and "S" in image.axes:
        image = replace(image, axes=image.axes.replace("S", "C"))
    others = [axis for axis in image.axes if axis not in _ORDER]
    if not {"Y", "X"} <= set(image.axes) or len(others) + ("C" in image.axes) > 1:
        raise ValueError(f"OME-Zarr cannot hold the result, which is {image}: pass --format tiff")
    return image.in_order("".join(["T", *others, "CZYX"]))


def create(
    version: str, path: Path, images: list[Image], record: Record, tree: Any, arrays: Arrays
) -> list[list[Stored]]:
    """Everything but the chunks."""
    if not isinstance(tree, Tree):
        names = [str(number) for number in range(len(images))] if len(images) > 1 else [""]
        tree = Tree(version, {"": {"bioformats2raw.layout": 3}} if len(images) > 1 else {}, names)
    root = zarr().open_group(path, mode="a", zarr_format=_ZARR_FORMATS[version])

    def described(name: str, attributes: dict[str, Any]) -> Any:
        group = root.require_group(name) if name else root
        if not arrays.resumes:
            own = {"morphchain": record} if not name else {}
            group.attrs.put(_versioned(attributes, version) | own)
        return group

    for name, attributes in tree.groups.items():
        described(name, attributes)
    pyramids = []
    for name, image in zip(tree.images, images, strict=True):
        native, multiscale = image.native.get("ngff", {}), multiscales.built(image, version)
        kept = native.get("attributes", {}) | {"multiscales": [multiscale]}
        about_labels = kept.pop("image-label", None)
        if image.is_new_labels or (about_labels is not None and image.is_labels):
            kept["image-label"] = _still_true(about_labels or {}) if image.keeps_numbers else {}
        if image.channels or "omero" in kept:
            kept["omero"] = _omero(image, native)
        group = described(name, kept)
        shapes = [image.pixels.shape, *image.levels]
        layouts = native.get("layouts", [{}] * len(shapes))
        levels = zip(multiscale["datasets"], shapes, layouts, strict=True)
        shared = _encoding(native, multiscale, version)
        pyramids.append(
            [
                arrays.array(path, group, dataset["path"], image, shape, **(layout | shared))
                for dataset, shape, layout in levels
            ]
        )
    return pyramids


def _still_true(about_labels: dict[str, Any]) -> dict[str, Any]:
    """What holds of labels whose shapes may have changed, and that no longer lie in their image.

    A property that is a number may be a measurement. One that is text names the object.
    """
    kept = {key: value for key, value in about_labels.items() if key in ("colors", "version")}
    described = [
        {key: value for key, value in entry.items() if key == "label-value" or type(value) is str}
        for entry in about_labels.get("properties") or []
    ]
    if described := [entry for entry in described if len(entry) > 1]:
        kept["properties"] = described
    return kept


def _encoding(native: dict[str, Any], multiscale: dict[str, Any], version: str) -> dict[str, Any]:
    same = {"compressors": native["compressors"]} if native.get("version") == version else {}
    if version == "0.4":
        return same | {"shards": None, "chunk_key_encoding": {"name": "v2", "separator": "/"}}
    return same | {"dimension_names": [axis["name"] for axis in multiscale["axes"]]}


def _versioned(attributes: dict[str, Any], version: str) -> dict[str, Any]:
    ome = {key: value for key, value in attributes.items() if key in _OME_KEYS}
    others = {key: value for key, value in attributes.items() if key not in {*ome, "morphchain"}}
    for key in ome.keys() & {"plate", "well", "image-label", "omero"}:
        ome[key] = {name: value for name, value in ome[key].items() if name != "version"}
        ome[key] |= {"version": version} if version == "0.4" else {}
    return others | ({"ome": {"version": version} | ome} if ome and version == "0.5" else ome)


def _omero(image: Image, native: dict[str, Any]) -> dict[str, Any]:
    omero = native.get("attributes", {}).get("omero", {})
    originals, dtype = dict(enumerate(omero.get("channels", []))), image.pixels.dtype
    low, high = (0, 1) if dtype.kind in "bf" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    window = {"window": {"min": low, "max": high, "start": low, "end": high}}
    channels = []
    for index in range(image.extent("C")):
        original = originals.get(image.taken[index] if image.taken else index, {})
        channel = {"color": "FFFFFF", **window, **original}
        channel |= window if native.get("dtype", dtype).name != dtype.name else {}
        channels.append(channel | ({"label": image.channels[index]} if image.channels else {}))
    return dict(omero, channels=channels)


def write(
    version: str,
    path: Path,
    images: list[Image],
    pyramids: list[list[Sliceable]],
    record: Record,
    tree: Any,
) -> None:
    created = create(version, path, images, record, tree, Arrays())
    for arrays, levels in zip(created, pyramids, strict=True):
        for array, level in zip(arrays, levels, strict=True):
            most = prod(level.shape) if isinstance(level, np.ndarray) else _PIXELS_AT_ONCE
            tile = tile_for(level.shape, [0] * len(level.shape), array.unit, most, most)
            for box in boxes.tiles(boxes.whole(level), tile):
                array.write(box, boxes.read(level, box))
