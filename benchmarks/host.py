"""What the host does beside computing: in single calls on a GPU, and for each image of a batch."""

import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import tifffile
from numpy.typing import NDArray
from skimage.data import binary_blobs

import morphchain
from benchmarks.images import field_of_nuclei
from benchmarks.instant_gpu import Clock, instant_gpu
from benchmarks.measuring import Budget
from morphchain.batch import summaries
from morphchain.batch.images import measuring
from morphchain.batch.images.processing import Process
from morphchain.batch.running import stacking, tasks

_SIDE = 2048
_MANY_IMAGES = 7
_ROUNDS = 5
_FIELD_SIDE = 512
_CALLS_A_ROUND = 10
_MOST_LAUNCHES = 1.3  # of a stack of fields, over those of one

_ALL = "in all"
_COMPUTING = "the functions alone"
_STEPS = "the steps and measuring"
_REST = "the rest"
# Each phase is the time in these functions. None of them calls another.
_PHASES: dict[str, list[tuple[Any, str]]] = {
    "reading": [(Process, "loaded")],
    _STEPS: [
        (Process, "results"),
        (stacking, "read"),  # The steps run when their result is read.
        (measuring._Meter, "statistics"),
        (measuring._Meter, "table"),
    ],
    "rows of CSV": [(measuring.Measured, "lines")],
    "the report's pictures": [(tasks, "pictures_of")],
    "the report's facts": [(tasks, "facts_of")],
    "writing the result": [(tasks.Work, "write")],
    "joining the tables and the report": [(summaries, "summarised")],
}

Seconds = dict[str, float]  # by phase
Job = Callable[[Path, Path], Any]  # from a folder of inputs to a folder of outputs


class _Inputs(NamedTuple):
    """Two folders with copies of an image."""

    one: Path
    many: Path


def host(_threads: int) -> Iterator[Budget]:
    few = field_of_nuclei(_SIDE, zoom=4)
    many = field_of_nuclei(_SIDE)
    yield from _counting(few, None, on_cpu=1.4, on_gpu=0.3)
    yield from _counting(many, "LZW", on_cpu=2, on_gpu=0.8)
    yield from _tophat(few)
    yield from _small_fields(many)
    yield from _single_calls(many)


def _counting(
    image: NDArray[Any], codec: str | None, on_cpu: float, on_gpu: float
) -> Iterator[Budget]:
    """The last two are the goals."""
    radius = morphchain.nucleus_radius(image)

    def compute() -> Any:
        labels = morphchain.find_nuclei(image, radius, device="cpu", workers=1)
        return morphchain.measure(labels, image, device="cpu", workers=1)

    job = partial(morphchain.batch.count, radius=radius, workers=1)
    case = f"count of {len(compute()['label']):,} nuclei, {codec or 'uncompressed'}"
    with _inputs(image, codec) as inputs:
        seconds = _further_image(inputs, partial(job, device="cpu"), compute)
        # In a job the functions can be quicker than alone. The lower time is the stricter.
        computing = seconds[_COMPUTING] = min(seconds[_COMPUTING], seconds[_STEPS])
        yield from _rows(case, seconds, on_cpu)
        job = partial(job, device="cuda")
        with instant_gpu(partial(_by_phase, job, inputs.one)) as clock:
            seconds = _further_image(inputs, job, compute, clock)
        seconds[_COMPUTING] = min(seconds[_COMPUTING], computing)
        yield from _rows(f"{case}, with a GPU that takes no time", seconds, on_gpu)


def _tophat(image: NDArray[Any]) -> Iterator[Budget]:
    pipeline = morphchain.Pipeline("white_tophat:radius=25")
    compute = partial(pipeline, image, device="cpu", workers=1)
    job = partial(morphchain.batch.run, pipeline=pipeline, device="cpu", workers=1)
    with _inputs(image, None) as inputs:
        seconds = _further_image(inputs, job, compute)
    yield from _rows("run of a top-hat by disk(25), uncompressed", seconds, np.inf)


class _FieldCosts(NamedTuple):
    """What each field of a batch takes."""

    launches: float
    seconds: float


def _small_fields(image: NDArray[Any]) -> Iterator[Budget]:
    radius = morphchain.nucleus_radius(image)
    job = partial(morphchain.batch.count, radius=radius, device="cuda", workers=1)
    starts = range(0, _SIDE, _FIELD_SIDE)
    fields = [image[y : y + _FIELD_SIDE, x : x + _FIELD_SIDE] for y in starts for x in starts]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary, "fields")
        folder.mkdir()
        for number, field in enumerate(fields):
            tifffile.imwrite(folder / f"plate_A{number + 1:02}.tif", field)
        stacked = _field_costs(job, folder, len(fields))
        with mock.patch.object(stacking, "_MOST_FIELDS", 1):
            alone = _field_costs(job, folder, len(fields))
    case = f"count of {len(fields)} fields of {_FIELD_SIDE}²"
    goal = _MOST_LAUNCHES * alone.launches / len(fields)
    yield Budget(f"{case}: launches a field", "", stacked.launches, goal)
    yield Budget("the same, one field at a time", "", alone.launches)
    yield Budget(f"{case}: the host's time a field", "ms", 1e3 * stacked.seconds)
    yield Budget("the same, one field at a time", "ms", 1e3 * alone.seconds)


def _field_costs(job: Job, folder: Path, fields: int) -> _FieldCosts:
    from emulator import stand_in

    launches = 0

    def counted() -> None:
        nonlocal launches
        machine = stand_in.machine
        machine.launches.clear()
        machine.own_launches = 0
        _by_phase(job, folder)
        launches = len(machine.launches) + machine.own_launches

    with instant_gpu(counted) as clock:
        seconds = min(_by_phase(job, folder, clock)[_ALL] for _ in range(_ROUNDS))
    return _FieldCosts(launches / fields, seconds / fields)


def _single_calls(image: NDArray[Any]) -> Iterator[Budget]:
    def table_of(pixels: Any) -> Any:
        return morphchain.measure(morphchain.find_nuclei(pixels, radius), pixels)

    radius = morphchain.nucleus_radius(image)
    erosion = partial(morphchain.erosion, footprint=morphchain.footprint("disk", 25))
    field = image[:_FIELD_SIDE, :_FIELD_SIDE]
    calls = [
        ("erosion by disk(25) of 2048²", erosion, image, np.inf),
        ("label of 2048²", morphchain.label, morphchain.threshold(image), 0.3),
        ("thin of binary_blobs(1024)", morphchain.thin, binary_blobs(1024, rng=0), np.inf),
        ("find_nuclei and measure of 2048²", table_of, image, np.inf),
        (f"find_nuclei and measure of {_FIELD_SIDE}²", table_of, field, np.inf),
    ]
    for case, function, pixels, goal in calls:
        seconds = _warm_call(function, pixels)
        yield Budget(f"a call on a GPU that takes no time: {case}", "ms", 1e3 * seconds, goal)


def _warm_call(function: Callable[[Any], Any], pixels: NDArray[Any]) -> float:
    """The host's seconds for one call on an array that is on the GPU already."""
    from emulator import stand_in

    on_gpu = cache(partial(stand_in.asarray, pixels))
    rounds = []
    with instant_gpu(lambda: function(on_gpu())) as clock:
        for _ in range(_ROUNDS):
            start = clock()
            for _ in range(_CALLS_A_ROUND):
                function(on_gpu())
            rounds.append(clock() - start)
    return min(rounds) / _CALLS_A_ROUND


def _rows(case: str, seconds: dict[str, float], target: float) -> Iterator[Budget]:
    computing = seconds[_COMPUTING]
    yield Budget(case, "×", seconds[_ALL] / computing, target)
    for phase in *_PHASES, _REST:
        if phase in seconds:
            yield Budget(f"of that, {phase}", "×", round(seconds[phase] / computing, 3))
    yield Budget(f"{_COMPUTING}, on the CPU", "ms", 1e3 * computing)


def _further_image(
    inputs: _Inputs, job: Job, compute: Callable[[], Any], clock: Clock = time.process_time
) -> dict[str, float]:
    """The seconds that one more image adds to each phase. The quickest round of each job counts."""
    further = _MANY_IMAGES - 1
    for_one, for_many, alone = [], [], []
    for _ in range(_ROUNDS):
        for_one.append(_by_phase(job, inputs.one, clock))
        for_many.append(_by_phase(job, inputs.many, clock))
        start = clock()
        for _ in range(further):
            compute()
        alone.append(clock() - start)
    one = min(for_one, key=itemgetter(_ALL))
    many = min(for_many, key=itemgetter(_ALL))
    seconds = {phase: (many[phase] - one[phase]) / further for phase in many}
    return seconds | {_COMPUTING: min(alone) / further}


@contextmanager
def _inputs(image: NDArray[Any], codec: str | None) -> Iterator[_Inputs]:
    with tempfile.TemporaryDirectory() as temporary:
        inputs = _Inputs(Path(temporary, "one"), Path(temporary, "many"))
        for folder, count in (inputs.one, 1), (inputs.many, _MANY_IMAGES):
            folder.mkdir()
            for number in range(count):
                tifffile.imwrite(folder / f"plate_A{number + 1:02}.tif", image, compression=codec)
        yield inputs


def _by_phase(job: Job, inputs: Path, clock: Clock = time.process_time) -> Seconds:
    output = inputs.with_name("output")
    with _timing_phases(clock) as seconds:
        report = _timed(seconds, _ALL, job, clock)(inputs, output)
    if report.failed:
        raise AssertionError(report.failed)
    shutil.rmtree(output)
    seconds[_REST] = seconds[_ALL] - sum(seconds.get(phase, 0) for phase in _PHASES)
    return seconds


@contextmanager
def _timing_phases(clock: Clock) -> Iterator[Seconds]:
    seconds: Seconds = defaultdict(float)
    with ExitStack() as patches:
        for phase, functions in _PHASES.items():
            for owner, name in functions:
                timed = _timed(seconds, phase, getattr(owner, name), clock)
                patches.enter_context(mock.patch.object(owner, name, timed))
        yield seconds


def _timed(
    seconds: Seconds, phase: str, function: Callable[..., Any], clock: Clock
) -> Callable[..., Any]:
    """The same function, which adds its CPU time to a phase."""

    def timed(*arguments: Any, **keywords: Any) -> Any:
        start = clock()
        result = function(*arguments, **keywords)
        seconds[phase] += clock() - start
        return result

    return timed
