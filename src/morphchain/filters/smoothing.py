"""The Gaussian filter, with scikit-image's signature and pixels."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any, cast

import numpy as np

from morphchain import algorithms
from morphchain.arguments.array_types import ImageLike, Pixels
from morphchain.arguments.axes import Axes, Axis
from morphchain.arguments.borders import SCIPY_MODES, FilterMode, GridMode, check_mode
from morphchain.arguments.whole_call import WholeCall
from morphchain.checks import finite
from morphchain.compiling import bands
from morphchain.compiling.threads import each
from morphchain.declarations import usual_parameters
from morphchain.declarations.bindings import Binding, Values
from morphchain.declarations.counterparts import Counterpart, is_ordinary
from morphchain.declarations.image_geometry import Geometry
from morphchain.declarations.kinds import keeps
from morphchain.declarations.operation import PixelValues, operation
from morphchain.declarations.usual_parameters import BORDER_VALUE
from morphchain.engines import arrays
from morphchain.engines.step_costs import GpuCost
from morphchain.program.table import extremes
from morphchain.tiling import dask_arrays
from morphchain.tiling.boxes import Array, Box, cut, read, tiles, whole
from morphchain.tiling.deferred import Computed
from morphchain.tiling.halos import Halo
from morphchain.tiling.sizes import tile_for

MODES = "nearest", "reflect", "mirror", "wrap", "constant"
TRUNCATE = 4.0  # in standard deviations

_PIXELS_A_TILE = 1 << 19
_LONGEST_REACH = 1 << 20


def _by_sigma(values: Values, geometry: Geometry) -> Binding:
    """Give sigma in pixels. The dtype stays, as in Fiji, so later levels keep their meaning."""
    sigma, spacing = geometry.measure(values.pop("sigma"), "sigma")
    sigmas = np.broadcast_to(np.divide(sigma, spacing or 1), len(geometry.spanned)).tolist()
    in_pixels = sigmas[0] if len(set(sigmas)) == 1 else tuple(sigmas)
    return Binding((), {"sigma": in_pixels, "keep_dtype": True, **values})


def _agrees(
    image: Any,
    sigma: Any = 1.0,
    *,
    mode: Any = "nearest",
    cval: Any = 0,
    preserve_range: Any = False,
    truncate: Any = 4.0,
    channel_axis: Any = None,
    out: Any = None,
) -> bool:
    """Tell `patch()` whether `gaussian` gives exactly scikit-image's pixels for this call."""
    channel_axes = () if channel_axis is None else channel_axis
    shortest_side = min(np.delete(image.shape, channel_axes))
    # We hold the border's value in the image's floats, and SciPy holds it in float64.
    is_plain = is_ordinary(image) and out is None and float(np.float32(cval)) == cval
    # The Gaussian must end within the image, as SciPy reflects wrongly beyond twice its length.
    return bool(is_plain and np.max(sigma) * truncate < shortest_side and _blurs_alike())


@cache
def _blurs_alike() -> bool:
    """Tell whether SciPy's Gaussian rounds as ours does on this machine, by trying both once."""
    # On some processors, SciPy's compiler fuses a product with a sum, which rounds differently.
    from scipy.ndimage import gaussian_filter

    image = np.random.default_rng(0).random((20, 20))
    ours = gaussian(image, 2, mode="reflect", device="cpu")
    return bool(np.array_equal(ours, gaussian_filter(image, 2)))


@operation(
    family="Gray filters",
    kinds=keeps("gray"),
    parameters=[
        usual_parameters.length("sigma"),
        usual_parameters.border_mode(MODES),
        BORDER_VALUE,
    ],
    bind=_by_sigma,
    pixel_values=PixelValues.NEW,
    gpu_cost=GpuCost(
        cpu_nanoseconds=5,
        warp_instructions=57,
        launches=4,
        waits=0,
        float64_share=0.03,
        serial_share=0.15,
    ),
    replaces=Counterpart("skimage.filters", _agrees),
)
def gaussian(
    image: ImageLike[Pixels],
    sigma: float | Sequence[float] = 1.0,
    *,
    mode: FilterMode | GridMode = "nearest",
    cval: float = 0,
    preserve_range: bool = False,
    truncate: float = TRUNCATE,
    channel_axis: Axis | None = None,
    out: Array = None,
    keep_dtype: bool = False,
    axes: Axes = None,
    device: str = "auto",
    workers: int | None = None,
) -> Pixels:
    """Blur the image, which removes noise and softens edges.

    Parameters
    ----------
    {image}
    sigma : float or sequence of float
        The Gaussian's standard deviation in pixels: one for all spanned axes, or one for each.
    {rank_border}
    preserve_range : bool
        Keep the gray values of an integer image. By default they are scaled to 0 to 1, as in
        scikit-image.
    truncate : float
        The Gaussian ends at so many standard deviations.
    {out}
    keep_dtype : bool
        Keep the gray values and the dtype, as Fiji does. Integers are rounded.
    {placement}

    Returns
    -------
    array
        float32 for float16 and float32, and else float64, unless `keep_dtype` is set.

    See Also
    --------
    median : Remove noise, and keep edges sharp.
    alternating_sequential_filter : Remove bright and dark specks up to a size.

    Examples
    --------
    >>> gaussian([0, 0, 100, 0, 0], keep_dtype=True).tolist()
    [5, 24, 40, 24, 5]
    """
    call = WholeCall(image, axes, channel_axis, device, workers)
    sigmas = _sigmas(sigma, call)
    truncate = finite(truncate, "truncate")
    if max(sigmas) * truncate > _LONGEST_REACH:
        raise ValueError(f"sigma {max(sigmas):g} reaches beyond {_LONGEST_REACH:,} pixels")
    check_mode(mode, cval, (*MODES, *SCIPY_MODES))
    mode = cast(FilterMode, SCIPY_MODES.get(mode, mode))
    image_dtype = arrays.native_dtype(call.image.dtype)
    dtype = image_dtype if keep_dtype else _float_for(image_dtype)
    if out is not None:
        arrays.as_out(out, call.image, dtype)  # This refuses a bad `out` before any work is done.

    options = {"sigmas": sigmas, "truncate": truncate, "mode": mode, "cval": float(cval)}
    smooth = partial(_smoothed, options, preserve_range or keep_dtype, dtype)
    reach = tuple(algorithms.smoothing.reach_of(sigmas, truncate))
    wraps = mode == "wrap"
    compute = partial(_in_tiles, smooth, Halo(reach, wraps), dtype, workers)
    if not dask_arrays.is_lazy(call.image):
        return call.returned(call.run(compute, dtype, on_gpu=True), out)
    halo = Halo.along(call.axes, reach, call.image.ndim, wraps)
    on_chunk = partial(_on_chunk, compute, dtype, call.axes, device)
    return call.returned(dask_arrays.by_chunks(on_chunk, call.image, halo, dtype))


def _sigmas(sigma: Any, call: WholeCall) -> tuple[float, ...]:
    """Check `sigma`, and give one for each spanned axis."""
    sigmas = [finite(value, "sigma") for value in np.ravel(sigma).tolist()]
    if len(sigmas) == call.ndim:
        return tuple(sigmas)
    if len(sigmas) == call.image.ndim:
        # As in scikit-image, there may be one for every axis of the image.
        if any(value for axis, value in enumerate(sigmas) if axis not in call.axes):
            raise ValueError(f"sigma {sigma!r} must be 0 along the axes that are not spanned")
        return tuple(sigmas[axis] for axis in call.axes)
    if len(sigmas) == 1:
        return tuple(sigmas) * call.ndim
    raise ValueError(f"sigma must be one number or {call.ndim}, not {sigma!r}")


def _float_for(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Give the float type in which scikit-image blurs pixels of this dtype."""
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize < 8 else np.float64)


def _on_chunk(compute: Any, dtype: Any, axes: tuple[int, ...], device: str, chunk: Array) -> Array:
    """Blur one chunk of a Dask array, with its halo."""
    return WholeCall(chunk, axes, None, device, None).run(compute, dtype, on_gpu=True)


def _in_tiles(smooth: Any, spanned: Halo, dtype: Any, workers: int | None, image: Array) -> Array:
    """Blur a large NumPy array tile by tile, so that the floats between the passes stay few.

    `spanned` is the halo along the last axes. `smooth` takes a number of workers and the pixels.
    """
    if image.size <= _PIXELS_A_TILE or not arrays.on_host(image):
        return smooth(workers, image)
    batch_ndim = image.ndim - len(spanned.reach)
    halo = Halo((0,) * batch_ndim + spanned.reach, spanned.wraps)
    tile = tile_for(image.shape, halo.reach, [1] * image.ndim, _PIXELS_A_TILE, image.size)
    boxes = list(tiles(whole(image), tile))
    # The threads share out the tiles, unless there is only one.
    workers_of_a_tile = 1 if len(boxes) > 1 else workers
    computed = Computed(image, partial(smooth, workers_of_a_tile), dtype, halo)
    result = np.empty(image.shape, dtype)

    def fill(box: Box) -> None:
        cut(result, box)[...] = read(computed, box)

    each(fill, boxes, bands.threads_for(image.size, workers))
    return result


def _smoothed(
    options: dict[str, Any], keeps_range: bool, dtype: Any, workers: int | None, image: Array
) -> Array:
    """Turn the pixels into floats, blur them, and cast the result to `dtype`."""
    if not arrays.on_host(image):
        return _smoothed_on_gpu(options, keeps_range, dtype, image)
    floats = np.array(image, _float_for(image.dtype), order="C")
    if not keeps_range and image.dtype.kind in "iu":
        floats *= _scale_to_one(image.dtype)
        if image.dtype.kind == "i":
            # The lowest signed integer lands just below -1, where scikit-image clips it.
            np.maximum(floats, -1, out=floats)
    floats = algorithms.smoothing.smoothed(floats, workers=workers, **options)
    if dtype.kind == "f":
        return floats.astype(dtype, copy=False)
    lowest, highest = _castable_range(dtype)
    np.rint(floats, out=floats)
    return floats.clip(lowest, highest, out=floats).astype(dtype)


def _smoothed_on_gpu(options: dict[str, Any], keeps_range: bool, dtype: Any, image: Array) -> Array:
    """Do what `_smoothed` does, for an array on a GPU."""
    cuda = algorithms.smoothing.cuda
    float_dtype = _float_for(image.dtype)
    if not keeps_range and image.dtype.kind != "f":
        options = options | {"scale": _scale_to_one(image.dtype), "lowest": -1}
    floats = cuda.smoothed_as(image, float_dtype, **options)
    if dtype == float_dtype:
        return floats
    lowest, highest = _castable_range(dtype)
    return cuda.rescaled(floats, dtype, 1, lowest, highest)


def _scale_to_one(dtype: np.dtype[Any]) -> float:
    """Give the factor that makes the highest integer 1, as scikit-image's `img_as_float` does."""
    _, highest = extremes(dtype)
    return 1 / highest


def _castable_range(dtype: np.dtype[Any]) -> tuple[float, float]:
    """Give the lowest and the highest float that can be cast to the dtype."""
    lowest, highest = extremes(dtype)
    if dtype.itemsize == 8:
        # As a float, the highest 64-bit integer rounds up beyond its dtype.
        return lowest, np.nextafter(float(highest), 0)
    return lowest, highest
