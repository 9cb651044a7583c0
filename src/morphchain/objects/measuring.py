"""Measuring how large and how bright each object is."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from math import prod
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from morphchain import algorithms
from morphchain.arguments.axes import Axes, Axis, spanned_axes
from morphchain.arguments.balls import Spacing, pixel_sizes
from morphchain.compiling.gpu_kernels import items_at_once
from morphchain.engines import arrays, cpu_fallback, run_context
from morphchain.engines.device_image import where_asked
from morphchain.engines.dispatch import Placement
from morphchain.objects import properties as further_columns
from morphchain.objects.tables import Columns, Stack, check_labels, label_column, whole_labels
from morphchain.tiling.boxes import Array
from morphchain.tiling.dask_arrays import computed, is_lazy

if TYPE_CHECKING:
    from morphchain.algorithms.region_statistics.merging import RegionStatistics

_AXIS_OF = {"axis_minor_length": 0, "axis_major_length": -1}  # among the columns of `_axis_lengths`


def measure(
    labels: Any,
    image: Any = None,
    *,
    properties: Iterable[str] = (),
    spacing: Spacing = None,
    axes: Axes = None,
    channel_axis: Axis | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Columns:
    """Measure the size, position, shape and intensity of each labelled object.

    The table has a row for each object, with the names and values of scikit-image's
    `regionprops_table`. Dask arrays are measured at once, chunk by chunk. The table is on the host,
    wherever the labels are.

    Parameters
    ----------
    labels : array
        A plane or a volume of whole numbers, or with `axes` a stack of them. Those above 0 are
        objects.
    image : array, optional
        The intensities, of the same shape or with a further axis for channels.
    properties : sequence of str
        Further columns. Of shape: `solidity`, `extent`, `feret_diameter_max`, `feret_diameter_min`,
        `euler_number`, `surface_area`, `sphericity` and `circularity`, and in planes `perimeter`,
        `perimeter_crofton`, `eccentricity` and `orientation`. Of each object's skeleton:
        `skeleton_length`, `num_branches`, `num_endpoints` and `thickness_mean`. And
        `num_neighbors`, `intensity_std` and `intensity_median`.
    spacing : float or sequence of float, optional
        The size of a pixel along each spanned axis. The bounding box stays in pixels.
    axes : sequence of int, optional
        The two or three axes of `labels` that a plane or volume spans. By default all. Each plane
        or volume is measured as if it were alone, and the table begins with its index along each
        other axis, as in `index-0`.
    channel_axis : int, optional
        The axis of `image` that holds the channels. By default the last, if it has a further one.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        Where to add up the pixels. By default where the labels are. The table is the same.
    workers : int, optional
        The most CPU threads. By default all.

    Returns
    -------
    dict of arrays
        For `pandas.DataFrame`. The columns are `label`, `area` (in 3-D the volume), `centroid-0`
        and so on, `bbox-0` and so on, `equivalent_diameter_area`, `axis_major_length` and
        `axis_minor_length`. With an image there are also `intensity_min`, `intensity_mean`,
        `intensity_max` and `intensity_sum`, which with channels end in `-0` and so on.

    See Also
    --------
    regionprops_table : Measure only some properties, with scikit-image's signature.
    filter_objects : Select objects by these measurements.
    label_neighbors : List the objects that touch.
    measure_skeleton : Measure each branch of a skeleton.
    label, split_objects : Number the objects of a mask.

    Examples
    --------
    >>> table = measure([[1, 1, 0, 7]], [[10, 20, 0, 5]], spacing=0.5)
    >>> table["label"].tolist(), table["area"].tolist(), table["intensity_mean"].tolist()
    ([1, 7], [0.5, 0.25], [15.0, 5.0])
    """
    wanted = [*further_columns.USUAL, *further_columns.further(properties)]
    objects = arrays.as_image(labels, "labels")
    spanned = spanned_axes(objects.ndim, axes, None, labels)
    steps = pixel_sizes(spacing, len(spanned))
    placement = Placement.of(device, workers)
    return table_of(objects, image, wanted, steps, channel_axis, placement, spanned)


def table_of(
    objects: Array,
    image: Any,
    properties: Sequence[str],
    steps: tuple[float, ...],
    channel_axis: Axis | None,
    placement: Placement,
    spanned: tuple[int, ...] | None = None,
) -> Columns:
    """Measure just these properties. In the table, the usual ones come before the further ones."""
    check_labels(objects, len(steps))
    channels, suffixes = _channels(image, objects.shape, channel_axis)
    further = [name for name in properties if name in further_columns.FURTHER]
    for name in further:
        if problem := further_columns.obstacle(name, steps, image is not None):
            raise ValueError(problem)

    images = [objects, *channels]
    tabulate = partial(_table_of_an_item, properties, steps, suffixes, placement)
    if spanned in (None, tuple(range(objects.ndim))):
        return tabulate(images)
    return _table_of_a_stack(images, spanned, tabulate, placement)


def _table_of_an_item(
    properties: Sequence[str],
    steps: tuple[float, ...],
    suffixes: Sequence[str],
    placement: Placement,
    images: Sequence[Array],
    statistics: "RegionStatistics | None" = None,
) -> Columns:
    """Measure a plane or volume, whose `statistics` may be known. The labels come first."""
    objects, *channels = images
    usual = [name for name in properties if name not in further_columns.FURTHER]
    further = [name for name in properties if name in further_columns.FURTHER]
    first_lazy = next(filter(is_lazy, images), None) if objects.size else None
    tile = objects.shape
    if first_lazy is not None:
        statistics = _by_chunks(objects, channels, first_lazy.chunks, placement)
        tile = first_lazy.chunksize
    elif statistics is None:
        corner = (0,) * objects.ndim
        statistics = statistics_of(objects, channels, corner, placement.workers, placement.device)
    table = columns(statistics, steps, suffixes, usual)
    if further:
        read = partial(_read_to_the_host, images)
        table |= further_columns.columns(
            further, statistics, steps, suffixes, read, tile, placement.workers
        )
    return table


def _table_of_a_stack(
    images: Sequence[Array],
    spanned: tuple[int, ...],
    tabulate: Callable[..., Columns],
    placement: Placement,
) -> Columns:
    """Join the tables of all planes or volumes, with each one's index in front."""
    stack = Stack(images[0].shape, spanned)
    stacked = [stack.items_of(image) for image in images]
    known: Sequence[RegionStatistics | None] = [None] * stack.count
    if not any(map(is_lazy, stacked)):
        known = statistics_of_each(stacked[0], stacked[1:], placement.workers, placement.device)
    tables = [
        tabulate([items[number] for items in stacked], known[number])
        for number in range(stack.count)
    ]
    return stack.joined(tables or [tabulate([stack.empty_item_of(image) for image in images])])


def _read_to_the_host(images: Sequence[Array], box: tuple[slice, ...]) -> list[Array]:
    """Read a box of each image as a NumPy array, and note the CPU fallback if one is on a GPU."""
    if not all(is_lazy(image) or arrays.on_host(image) for image in images):
        with run_context.during("measure"):
            cpu_fallback.note(cpu_fallback.NO_GPU_FORM)
    return [arrays.to_host(image[box]) for image in images]


def _channels(
    image: Any, shape: tuple[int, ...], channel_axis: Axis | None
) -> tuple[list[Array], list[str]]:
    """Split an image into its channels, and give the suffix of each channel's column names."""
    if image is None:
        return [], []
    pixels = arrays.as_image(image)
    if channel_axis is None and pixels.shape == shape:
        return [pixels], [""]
    spanned = spanned_axes(pixels.ndim, None, -1 if channel_axis is None else channel_axis, image)
    if tuple(pixels.shape[axis] for axis in spanned) != shape:
        raise ValueError(
            f"image has shape {pixels.shape}, but labels has {shape}. See channel_axis"
        )
    (axis,) = set(range(pixels.ndim)) - set(spanned)
    earlier_axes = (slice(None),) * axis
    numbers = range(pixels.shape[axis])
    channels = [pixels[*earlier_axes, number] for number in numbers]
    return channels, [f"-{number}" for number in numbers]


def statistics_of(
    labels: Array,
    channels: Sequence[Array],
    corner: Sequence[int],
    workers: int | None,
    device: str = "auto",
) -> "RegionStatistics":
    """Gather the region statistics of labels whose first pixel lies at `corner` in the whole."""
    gather = partial(algorithms.region_statistics.statistics_of, corner=corner, workers=workers)
    return cast("RegionStatistics", _gathered(gather, labels, channels, workers, device))


def statistics_of_each(
    labels: Array, channels: Sequence[Array], workers: int | None, device: str = "auto"
) -> list["RegionStatistics"]:
    """Gather the region statistics of each plane or volume along the first axis.

    A GPU takes many of them together, in the launches of one.
    """
    gather = partial(algorithms.region_statistics.statistics_of_each, workers=workers)
    at_once = items_at_once(labels.shape[1:])
    statistics = []
    for start in range(0, len(labels), at_once):
        part = slice(start, start + at_once)
        parts = [pixels[part] for pixels in channels]
        statistics += _gathered(gather, labels[part], parts, workers, device)
    return statistics


def _gathered(
    gather: Callable[..., Any],
    labels: Array,
    channels: Sequence[Array],
    workers: int | None,
    device: str,
) -> Any:
    """Call `gather(labels, channels)` on the device that is asked for, with labels of integers."""
    images = [computed(image) for image in (labels, *channels)]
    images[0] = whole_labels(images[0])

    def on_device(numbers: Array, *pixels: Array) -> Any:
        return gather(numbers, pixels)

    with run_context.during("measure"):
        return where_asked(on_device, images, Placement.of(device, workers))


def _by_chunks(
    labels: Array, channels: Sequence[Array], chunks: Sequence[Sequence[int]], placement: Placement
) -> "RegionStatistics":
    """Gather the region statistics of each chunk with Dask, and merge them."""
    import dask.array  # slow to import
    from dask.delayed import delayed

    def delayed_chunks(image: Array) -> Any:
        return dask.array.asarray(image).rechunk(chunks).to_delayed()

    label_chunks = delayed_chunks(labels)
    channel_chunks = [delayed_chunks(channel) for channel in channels]
    starts = [np.cumsum([0, *sizes]).tolist() for sizes in chunks]
    of_chunks = []
    for index in np.ndindex(label_chunks.shape):
        pixels = [channel[index] for channel in channel_chunks]
        corner = [starts[axis][number] for axis, number in enumerate(index)]
        of_chunks.append(
            delayed(statistics_of)(
                label_chunks[index], pixels, corner, placement.workers, placement.device
            )
        )
    merged = delayed(algorithms.region_statistics.merged)(of_chunks)
    return cast("RegionStatistics", merged.compute())


def columns(
    statistics: "RegionStatistics",
    steps: Sequence[float],
    suffixes: Sequence[str],
    names: Iterable[str] = further_columns.USUAL,
) -> Columns:
    """Make the columns of the usual properties. `suffixes` end the names of each channel's."""
    table: Columns = {}
    axis_lengths = cache(partial(_axis_lengths, statistics, steps))
    for name in names:
        if name in _AXIS_OF:
            table[name] = axis_lengths()[:, _AXIS_OF[name]].copy()
            continue
        values = _usual(name, statistics, steps)
        if values.ndim == 1:
            table[name] = values
        elif name.startswith("intensity"):
            for channel, suffix in enumerate(suffixes):
                table[name + suffix] = values[:, channel]
        else:
            for number, column in enumerate(values.T):
                table[f"{name}-{number}"] = column
    return table


def _axis_lengths(statistics: "RegionStatistics", steps: Sequence[float]) -> NDArray[Any]:
    """Measure the ellipse or ellipsoid that has each object's second moments, shortest first."""
    moments = statistics.spreads * np.outer(steps, steps) / statistics.counts[:, None, None]
    return np.sqrt(4 * (len(steps) + 2) * np.linalg.eigvalsh(moments).clip(0))


def _usual(name: str, statistics: "RegionStatistics", steps: Sequence[float]) -> NDArray[Any]:
    """Compute a usual property. An object's row has one value, or one for each axis or channel."""
    ndim = len(steps)
    match name:
        case "label":
            return label_column(statistics.labels)
        case "area":
            return statistics.counts * prod(steps)
        case "centroid":
            return statistics.centres * steps
        case "bbox":
            return np.concatenate([statistics.starts, statistics.stops], axis=1)
        case "equivalent_diameter_area":
            return (2 * ndim * _usual("area", statistics, steps) / np.pi) ** (1 / ndim)
        case "intensity_min":
            return statistics.lowest
        case "intensity_mean":
            return statistics.sums / statistics.counts[:, None]
        case "intensity_max":
            return statistics.highest
        case _:  # "intensity_sum"
            return statistics.sums
