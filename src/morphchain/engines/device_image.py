"""Takes a function, or a series of operations, to the device that the caller has asked for."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

from morphchain.compiling.gpu import current, load_cupy
from morphchain.compiling.gpu_errors import GpuError
from morphchain.compiling.gpu_kernels import MOST_PIXELS
from morphchain.engines import arrays, cpu_fallback, device_sessions
from morphchain.engines.cpu_fallback import Demand, Response, Work
from morphchain.engines.cuda import checking, gpus
from morphchain.engines.dispatch import Placement, paying_gpu
from morphchain.engines.gpu_gains import steps_pay
from morphchain.engines.run_context import last_device, note_device
from morphchain.engines.step_costs import GpuCost
from morphchain.tiling.boxes import Array
from morphchain.tiling.dask_arrays import computed


def moved(array: Array, gpu: int | None) -> Array:
    """Give the array on this GPU, or for None on the host. It is copied only if it is elsewhere."""
    if gpu == arrays.gpu_of(array):
        return array
    pixels = arrays.to_host(array)
    if gpu is None:
        return pixels
    with current(gpu):
        return load_cupy().asarray(pixels.astype(arrays.native_dtype(pixels.dtype), copy=False))


def where_asked(
    function: Callable[..., Any],
    images: Sequence[Array],
    placement: Placement,
    on_gpu: bool = True,
    cost: GpuCost | None = None,
) -> Any:
    """Call `function(*images)` on a device, and move its arrays to where the first image lives.

    It runs on the GPU that is named, that holds that image, or that pays for a step of this `cost`.
    It falls back to the CPU where the GPU's memory is too small, and where `on_gpu` is False,
    which says that the function has no GPU form.
    """
    images = list(map(computed, images))
    first = images[0]
    home = arrays.gpu_of(first)
    demand = Demand.of(placement.kind, home is None)
    gpu = None
    if on_gpu or demand is not Demand.OPTIONAL:
        gpu = _gpu_for([cost] if cost else [], first, placement)

    if gpu is not None:
        if not on_gpu:
            cpu_fallback.respond(cpu_fallback.NO_GPU_FORM, demand)
        elif first.size > MOST_PIXELS:
            cpu_fallback.respond(cpu_fallback.TOO_LARGE, demand)
        else:
            try:
                return _call_on_gpu(function, images, gpu, home)
            except (MemoryError, GpuError) as error:
                if isinstance(error, MemoryError):
                    device_sessions.free_copies()
                if cpu_fallback.respond(error, demand, Work.WHOLE_IMAGE) is Response.RAISE:
                    raise

    results = function(*map(arrays.to_host, images))
    note_device(None)
    return results if home is None else _results_moved(results, home)


def _gpu_for(costs: Sequence[GpuCost], image: Array, placement: Placement) -> int | None:
    """Give the number of a working GPU for steps of these costs, or None for the CPU."""
    home = arrays.gpu_of(image)
    if placement.kind == "cpu":
        return None
    if placement.kind == "cuda" or home is not None:
        return gpus.require(home if placement.gpu is None else placement.gpu)
    device_copy = device_sessions.device_copy_of(image)
    if device_copy is not None:
        return arrays.gpu_of(device_copy)
    return paying_gpu(partial(steps_pay, costs, image, placement.workers))


def _call_on_gpu(
    function: Callable[..., Any], images: Sequence[Array], gpu: int, home: int | None
) -> Any:
    """Call the function on this GPU, and move its arrays to the GPU `home`, or to the host."""
    checking.require_right_objects(gpu)
    if home is None:
        with device_sessions.DeviceSession(gpu) as session:
            results = function(*map(session.sent, images))
            if type(results) is tuple:
                results = tuple(session.fetched(*results))
            else:
                (results,) = session.fetched(results)
    else:
        with current(gpu):
            results = function(*(moved(image, gpu) for image in images))
            results = _results_moved(results, home)
    note_device(gpu)
    return results


def _results_moved(results: Any, gpu: int) -> Any:
    """Move an array, or those in a plain tuple, to a GPU. Other values pass through."""

    def move(result: Any) -> Any:
        return moved(result, gpu) if hasattr(result, "strides") else result

    return tuple(map(move, results)) if type(results) is tuple else move(results)


class DeviceImage(ExitStack):
    """Holds the `image` that a series of operations works on, and the `device` to give them.

    It keeps the image on one device, so that it crosses the bus once and not for each operation.
    If the `costs` of the steps are known, "auto" chooses for all of them together.
    """

    def __init__(
        self, image: Array, device: str, costs: Sequence[GpuCost] = (), workers: int | None = None
    ) -> None:
        super().__init__()
        self.image = image
        self.device = device
        self._costs = costs
        self._placement = Placement.of(device, workers)
        self._home = arrays.gpu_of(image)
        self._demand = Demand.of(self._placement.kind, self._home is None)
        self._session: device_sessions.DeviceSession | None = None
        self._is_too_large = False  # for the GPU's memory, so that it stays on the host
        self._is_due_on_gpu = False  # since "auto" has chosen one for the last operation

    def __enter__(self) -> Self:
        gpu = _gpu_for(self._costs, self.image, self._placement)
        if gpu is None:
            self.image = moved(self.image, None)
        else:
            self._move_to_gpu(gpu)
        return self

    def run(self, operation: Callable[[Array, str], Any]) -> Any:
        """Call `operation(image, device)`. Once "auto" has chosen a GPU, the image moves there."""
        if self._is_due_on_gpu:
            self._move_to_gpu(int(last_device().removeprefix("cuda:")))
        result = self._run_with_fallback(operation)
        may_move = self.device == "auto" and arrays.on_host(self.image) and not self._is_too_large
        self._is_due_on_gpu = may_move and last_device() != "cpu"
        return result

    def back_home(self, array: Array) -> Array:
        """Move a result to where the image lived at first."""
        if self._session:
            return self._session.fetched(array)[0]
        return moved(array, self._home)

    def _run_with_fallback(self, operation: Callable[[Array, str], Any]) -> Any:
        try:
            return operation(self.image, self.device)
        except (MemoryError, GpuError) as error:
            is_broken = isinstance(error, GpuError)
            if not is_broken and arrays.on_host(self.image):
                raise  # the operation has had its own fallback, so the host's memory has run out
            if cpu_fallback.respond(error, self._demand, Work.SERIES_STEP) is Response.RAISE:
                raise
        # Only now is the error gone, and with it the failed step's arrays on the GPU.
        self._move_to_host(is_broken)
        return operation(self.image, self.device)

    def _move_to_gpu(self, gpu: int) -> None:
        try:
            self.image = self._uploaded(gpu) if self._home is None else moved(self.image, gpu)
        except (MemoryError, GpuError) as error:
            is_broken = isinstance(error, GpuError)
            if cpu_fallback.respond(error, self._demand, Work.SERIES_UPLOAD) is Response.RAISE:
                raise
        else:
            self.device = "auto"  # which leaves an image on its GPU
            return
        self._move_to_host(is_broken)

    def _uploaded(self, gpu: int) -> Array:
        """Send the image to a GPU, in a session that stays open only if that succeeds."""
        with ExitStack() as entered:
            session = entered.enter_context(device_sessions.DeviceSession(gpu))
            image = session.sent(self.image)
            self.push(entered.pop_all())
        self._session = session
        return image

    def _move_to_host(self, is_broken: bool) -> None:
        """Keep the image on the host from now on, since the GPU is broken, or else too full."""
        if is_broken:
            self.image = moved(self.image, None)
            self.device = "cpu"
            return
        # The GPU works, so each filter still sends the image through it, in tiles.
        device_sessions.free_copies()
        if not arrays.on_host(self.image):
            self.device = f"cuda:{arrays.gpu_of(self.image)}"
        self.image = moved(self.image, None)
        self._is_too_large = True
