"""The median and other percentiles of each pixel's neighbourhood."""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np

from morphchain import algorithms, operators
from morphchain.arguments.array_types import ImageLike, Pixels
from morphchain.arguments.axes import Axes, Axis
from morphchain.arguments.borders import SCIPY_MODES, GridMode, OperatorMode, borders, check_mode
from morphchain.arguments.call import Call
from morphchain.arguments.footprints import FootprintLike
from morphchain.arguments.windows import window_of
from morphchain.declarations import usual_parameters
from morphchain.declarations.bindings import by_footprint
from morphchain.declarations.counterparts import Counterpart, filters_alike, footprint_shapes
from morphchain.declarations.kinds import keeps
from morphchain.declarations.operation import operation
from morphchain.declarations.usual_parameters import ANGLE, BORDER_VALUE, FOOTPRINT, RADIUS, SHAPE
from morphchain.engines import arrays
from morphchain.engines.device_image import moved, where_asked
from morphchain.engines.dispatch import Placement
from morphchain.engines.step_costs import GpuCost
from morphchain.filters.gray import dilation
from morphchain.operators.running import MODES, Rule, run_once
from morphchain.planning.ranks import (
    DIAGRAM,
    EXTREME,
    NETWORK,
    SLIDING,
    Window,
    method_for,
    sliding_cycles,
)
from morphchain.program import formulas
from morphchain.program.network_lowering import network_program
from morphchain.program.table import Border, Mode
from morphchain.tiling.boxes import Array, cut, read, tiles, whole
from morphchain.tiling.deferred import Computed
from morphchain.tiling.halos import Halo

# An image that the algorithms cannot take as it is, is copied in tiles of about so many pixels.
_CONVERTED_PIXELS = 1 << 21
# A sorting network runs as a Program up to this size. Beyond it, code of its own repays the time
# that it takes to prepare.
_MOST_PIXELS_OF_A_PROGRAM = 1 << 14
# These two price a large window for "auto", and are fitted to disk(10).
_NANOSECONDS_A_PLANNED_CYCLE = 0.1
_INSTRUCTIONS_A_BYTE_OF_A_WINDOW = 0.3


_BORDER = usual_parameters.border_mode(MODES), BORDER_VALUE
_PERCENT = usual_parameters.number("q", "The percentile.", 0, 100, default=50)


def _agrees(
    image: Any,
    footprint: Any = None,
    out: Any = None,
    mode: Any = "nearest",
    cval: Any = 0.0,
    behavior: Any = "ndimage",
) -> bool:
    """Tell `patch()` whether `median` gives exactly scikit-image's pixels for this call."""
    (shape,) = footprint_shapes(footprint)
    # Only this behaviour runs SciPy's filter there, and SciPy lacks these two modes of ours.
    is_scipys = behavior == "ndimage" and mode not in ("min", "max")
    return is_scipys and filters_alike(image, shape, out, mode, cval)


@operation(
    family="Gray filters",
    kinds=keeps("gray", "mask"),
    parameters=[*FOOTPRINT, *_BORDER],
    bind=by_footprint,
    replaces=Counterpart("skimage.filters", _agrees),
)
def median(
    image: ImageLike[Pixels],
    footprint: FootprintLike = None,
    out: Array = None,
    mode: OperatorMode | GridMode = "nearest",
    cval: float = 0.0,
    behavior: str = "ndimage",
    *,
    axes: Axes = None,
    channel_axis: Axis | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Pixels:
    """Remove noise but keep edges: give each pixel its neighbourhood's median.

    Of an even number of values it is the higher of the middle two. One NaN among them gives NaN.

    Parameters
    ----------
    {image}
    footprint : array, optional
        The neighbourhood. By default a box of three pixels a side.
    {out}
    {rank_border}
    behavior : {"ndimage", "rank"}
        With "rank", scikit-image's `filters.rank.median` does the work.
    {placement}

    Returns
    -------
    array
        Of the image's shape and dtype.

    See Also
    --------
    percentile : Take any other rank.
    binary_median : Smooth a mask.
    gaussian : Smooth by a weighted mean, which blurs edges.

    References
    ----------
    Small footprints use the sorting networks of Adams (2021), and large ones the sliding ranks of
    Weiss (2025).

    Examples
    --------
    >>> median([1, 1, 9, 1, 5, 5, 5]).tolist()
    [1, 1, 1, 5, 5, 5, 5]
    """
    call = Call(image, out, axes, channel_axis, device, workers)
    if behavior == "rank":
        from skimage.filters import rank  # slow to import

        is_kept = call.dtype in (np.uint8, np.uint16)
        dtype = call.dtype if is_kept else np.dtype(np.uint8)
        call = Call(image, out, axes, channel_axis, device, workers, result_dtype=lambda _: dtype)
        return call.elsewhere(partial(rank.median, footprint=footprint))
    if behavior != "ndimage":
        raise ValueError(f'behavior must be "ndimage" or "rank", not {behavior!r}')
    return _ranked(call, footprint, 50, mode, cval)


@operation(
    family="Gray filters",
    kinds=keeps("gray", "mask"),
    parameters=[RADIUS, _PERCENT, SHAPE, ANGLE, *_BORDER],
    bind=by_footprint,
)
def percentile(
    image: ImageLike[Pixels],
    footprint: FootprintLike,
    q: float,
    out: Array = None,
    *,
    mode: OperatorMode | GridMode = "nearest",
    cval: float = 0.0,
    axes: Axes = None,
    channel_axis: Axis | None = None,
    device: str = "auto",
    workers: int | None = None,
) -> Pixels:
    """Give each pixel the value that `q` percent of its neighbourhood lie below.

    As in SciPy, of `n` sorted values it is the one at `int(n * q / 100)`. One NaN gives NaN.

    Parameters
    ----------
    {image}
    footprint : array
        The neighbourhood.
    q : float
        From 0 to 100.
    {out}
    {rank_border}
    {placement}

    Returns
    -------
    array
        Of the image's shape and dtype.

    See Also
    --------
    median : The 50th percentile. It names the sources of the methods.
    erosion : The lowest value.
    dilation : The highest value.

    Examples
    --------
    >>> percentile([4, 1, 3, 2, 5], [1, 1, 1, 1, 1], 25).tolist()
    [3, 2, 2, 2, 3]
    """
    return _ranked(Call(image, out, axes, channel_axis, device, workers), footprint, q, mode, cval)


def _ranked(call: Call, footprint: FootprintLike, q: float, mode: str, cval: float) -> Array:
    """Run a rank filter by the method that the planner expects to be quickest."""
    if isinstance(mode, str):
        mode = SCIPY_MODES.get(mode, mode)
    check_mode(mode, cval, MODES)
    if footprint is None:
        footprint = np.ones((3,) * len(call.axes), bool)
    ndim = call.image.ndim
    order = call.order
    window = window_of(footprint, q, tuple(map(order.index, call.axes)), ndim)
    border, _ = borders(mode, cval, call.dtype)
    dtype = arrays.kernel_dtype(call.dtype)
    on_gpu = call.may_use_gpu
    # The size is rounded up to a power of two, so that similar images share the planner's choice.
    rounded_size = 1 << call.image.size.bit_length()
    method = method_for(window, dtype, rounded_size, on_gpu)

    if method in (EXTREME, DIAGRAM):
        return _by_other_filters(call, window, method, mode, cval)
    if method == NETWORK and (on_gpu or call.image.size <= _MOST_PIXELS_OF_A_PROGRAM):
        return call.run(network_program(window, border), dtype)
    fill = partial(_fill, window, border, method, order, call.placement)
    reach = tuple(window.reach[order.index(axis)] for axis in range(ndim))
    return call.filled(fill, Halo(reach, border.mode is Mode.WRAP))


def _by_other_filters(call: Call, window: Window, method: str, mode: str, cval: float) -> Array:
    """Compute a rank as an operator's diagram, or the lowest or highest as erosion or dilation."""
    cells, rule = _footprint_and_rule(window, tuple(map(call.order.index, call.axes)))
    if method == DIAGRAM:
        return run_once(call, rule, mode, cval)
    formula = formulas.erosion if window.rank == 0 else formulas.dilation
    return call.filter(formula, cells, mode, cval)


@lru_cache(maxsize=256)
def _footprint_and_rule(window: Window, axes: tuple[int, ...]) -> tuple[Array, Rule]:
    """Give the window as a footprint for these axes, and as an operator's rule."""
    cells = np.moveaxis(window.cells, axes, range(len(axes)))
    cells = cells.reshape(cells.shape[: len(axes)])
    return cells, operators.rank(cells, window.size - window.rank)._rule


def _fill(
    window: Window,
    border: Border,
    method: str,
    order: tuple[int, ...],
    placement: Placement,
    image: Array,
    out: Array,
) -> None:
    """Fill `out` by the rank algorithms, on whichever device the placement chooses."""

    def fill(source: Array) -> None:
        walked = source.transpose(order)
        if arrays.on_host(source):
            result = out if arrays.on_host(out) else np.empty(out.shape, out.dtype)
            _fill_on_cpu(window, border, method, placement.workers, walked, result.transpose(order))
        else:
            result = algorithms.ranks.cuda.ranked(walked, window, border)
            result = result.transpose(np.argsort(order).tolist())
        if result is not out:
            with arrays.using(out):
                out[...] = moved(result, arrays.gpu_of(out))

    if image.size:
        cost = _sliding_cost(window, image.dtype) if method == SLIDING else None
        where_asked(fill, [image], placement, algorithms.ranks.cuda.takes(window), cost)


def _sliding_cost(window: Window, dtype: np.dtype[Any]) -> GpuCost:
    """Price a window that is too large for a network. Nearly all of the CPU's work is shared."""
    return GpuCost(
        cpu_nanoseconds=_NANOSECONDS_A_PLANNED_CYCLE * sliding_cycles(window, dtype),
        warp_instructions=_INSTRUCTIONS_A_BYTE_OF_A_WINDOW * window.size * dtype.itemsize,
        launches=4,
        waits=0,
        serial_share=0.06,
    )


def _fill_on_cpu(
    window: Window, border: Border, method: str, workers: int | None, image: Array, out: Array
) -> None:
    """Fill `out` by a sorting network or by sliding ranks.

    An array that they cannot read or write as it is goes through copies of tiles. So does an image
    with NaN, which then has to be spread over the window.
    """
    dtype = np.dtype(np.uint8) if image.dtype == bool else arrays.kernel_dtype(image.dtype)
    border_is_nan = math.isnan(border.fill)

    def rank_into(source: Array, target: Array) -> bool:
        """Write the ranks to the target, and tell whether a window may have met NaN."""
        fits = method == NETWORK and algorithms.ranks.sorting_networks.takes(source)
        algorithm = algorithms.ranks.sorting_networks if fits else algorithms.ranks.sliding_ranks
        return bool(algorithm.rank(source, target, window, border, workers) or border_is_nan)

    def ranked_copy(tile: Array) -> Array:
        source = np.array(tile, dtype, order="C")
        result = np.empty(tile.shape, dtype)
        met_nan = rank_into(source, result)
        if met_nan:
            outside: dict[str, Any] = {"mode": border.mode.name.lower(), "cval": border_is_nan}
            sees_nan = dilation(np.isnan(source), window.cells, device="cpu", **outside)
            result[sees_nan] = np.nan
        return result

    if _has_plain_rows(image, dtype) and _has_plain_rows(out, dtype):
        met_nan = rank_into(image, out)
        if not met_nan:
            return
    result = Computed(image, ranked_copy, dtype, Halo(window.reach, border.mode is Mode.WRAP))
    for box in tiles(whole(image), _tile_size(image.shape, window.reach)):
        with np.errstate(over="ignore"):
            cut(out, box)[...] = read(result, box)


def _has_plain_rows(array: Array, dtype: np.dtype[Any]) -> bool:
    """Tell whether an array has this dtype, and rows that are aligned and contiguous."""
    is_contiguous = array.strides[-1] == array.itemsize
    return bool(array.dtype == dtype and is_contiguous and array.flags.aligned)


def _tile_size(shape: tuple[int, ...], reach: tuple[int, ...]) -> list[int]:
    """Choose a tile: whole along the last axes, and elsewhere several times as long as the halo."""
    sides = []
    pixels_left = _CONVERTED_PIXELS
    for size, axis_reach in zip(reversed(shape), reversed(reach), strict=True):
        side = min(size, max(pixels_left, 8 * axis_reach, 1))
        sides.append(side)
        pixels_left //= side
    return sides[::-1]
