"""`morphchain doctor --benchmark`: times on the CPU and on a GPU, as a table for a report."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import morphchain
from morphchain.cli.demo import stained_tissue
from morphchain.compiling.gpu import current, load_cupy
from morphchain.engines import arrays

_SIDE = 2048
_MOST_RUNS, _ENOUGH_SECONDS = 10, 1
_RECIPE = ["median:radius=2", "white_tophat:radius=25", "threshold", "binary_fill_holes"]
_RECIPE += ["remove_small_objects:max_size=30", "split_objects"]
_PEERS = {"CuPy": "cupyx.scipy.ndimage", "cuCIM": "cucim.skimage"}


class _Case(NamedTuple):
    name: str
    image: NDArray[Any]
    ours: Callable[..., Any]
    peers: tuple[str, ...] = ("", "")  # their names for the function, where they have it
    footprint: NDArray[Any] | None = None


def _by_disk(name: str, radius: int, image: NDArray[Any], *peers: str) -> _Case:
    disk = morphchain.footprint("disk", radius)
    ours = partial(getattr(morphchain, name), footprint=disk)
    return _Case(f"{name}, disk({radius})", image, ours, peers, disk)


def _plain(name: str, image: NDArray[Any], *peers: str) -> _Case:
    return _Case(name, image, getattr(morphchain, name), peers)


def _theirs(module: Any, path: str, case: _Case, pixels: Any) -> Callable[[], Any]:
    *inner, name = path.split(".")
    function = getattr(import_module(".".join([module.__name__, *inner])), name)
    options = {} if case.footprint is None else {"footprint": load_cupy().asarray(case.footprint)}
    return partial(function, pixels, **options)


def _job(steps: list[str], image: Any, device: str) -> Any:
    labels = morphchain.Pipeline(steps)(image, device=device)
    morphchain.measure(labels, image, device=device)
    return labels


def _cases() -> Iterator[_Case]:
    tissue = stained_tissue()
    gray = np.pad(tissue, (0, max(_SIDE - min(tissue.shape), 0)), "symmetric")[
        :_SIDE, :_SIDE
    ].copy()
    mask = morphchain.Pipeline(_RECIPE[:-1])(gray, device="cpu")
    for radius in (3, 25):
        yield _by_disk("erosion", radius, gray, "grey_erosion", "morphology.erosion")
    yield _by_disk("white_tophat", 25, gray, "white_tophat", "morphology.white_tophat")
    for radius in (2, 10):
        yield _by_disk("median", radius, gray, "median_filter", "filters.median")
    yield _plain("label", mask, "", "measure.label")
    yield _plain("binary_fill_holes", mask, "binary_fill_holes", "")
    yield _plain("distance_transform_edt", mask, "distance_transform_edt", "")
    yield _plain("split_objects", mask, "", "")
    yield _Case("the manual recipe, and a table", gray, partial(_job, _RECIPE))
    yield _Case("find_nuclei, and a table", gray, partial(_job, ["find_nuclei"]))


def _timed(function: Callable[[], Any], expected: NDArray[Any] | None) -> str:
    """The best of some runs, after one that compiles."""
    is_same = expected is None or np.array_equal(arrays.to_host(function()), expected)
    times: list[float] = []
    while len(times) < _MOST_RUNS and sum(times) < _ENOUGH_SECONDS:
        start = perf_counter()
        function()
        load_cupy().cuda.get_current_stream().synchronize()
        times.append(perf_counter() - start)
    return f"{1e3 * min(times):,.2f}{'' if is_same else ' *'}"


def _there_and_back(case: _Case) -> Any:
    return case.ours(load_cupy().asarray(case.image), device="auto").get()


def _row(case: _Case, modules: list[Any]) -> list[str]:
    on_cpu, sent = partial(case.ours, case.image, device="cpu"), load_cupy().asarray(case.image)
    expected = on_cpu()
    ours = partial(case.ours, sent, device="auto"), partial(_there_and_back, case)
    cells = [case.name, _timed(on_cpu, None), *(_timed(one, expected) for one in ours)]
    for peer, module in zip(case.peers, modules, strict=True):
        try:
            cells.append(
                _timed(_theirs(module, peer, case, sent), expected) if peer and module else ""
            )
        except Exception as error:  # another library's, which must not cost the report
            cells.append(type(error).__name__)
    return cells


def _imported(name: str) -> Any:
    with suppress(ImportError):
        return import_module(name)
    return None


def table(gpu: int) -> Iterator[str]:
    """Lines of Markdown, each as soon as it is measured."""
    modules = list(map(_imported, _PEERS.values()))
    header = [f"cuda:{gpu}, {_SIDE} x {_SIDE}, ms", "CPU", "GPU", "with copies", *_PEERS]
    yield _line(header)
    yield _line(["-" * 30, *["-" * 10 + ":"] * (len(header) - 1)])
    with current(gpu):
        yield from (_line(_row(case, modules)) for case in _cases())
    yield ""
    yield "The best of up to ten runs. A * marks other pixels than those of morphchain's CPU."
    if missing := [name for name, module in zip(_PEERS, modules, strict=True) if not module]:
        yield f"Not installed: {', '.join(missing)}."


def _line(cells: list[str]) -> str:
    return f"| {' | '.join([f'{cells[0]:<30}', *(f'{cell:>11}' for cell in cells[1:])])} |"
