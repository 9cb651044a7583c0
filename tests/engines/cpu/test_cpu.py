"""Threads, processes, memory and size on the CPU engine."""

import multiprocessing
import os
import re
import subprocess
import sys
import threading
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import definitions
import numpy as np
import pytest
from examples import assert_same, noise
from skimage.morphology import ball, disk

import morphchain as mc
from morphchain.arguments.axes import walking_order
from morphchain.compiling import threads
from morphchain.engines.cpu import buffers, engine

IMAGE = noise((900, 1100))


def python(script, said="(morphchain is compiling.*sooner.\n)?", **environment):
    command = [sys.executable, "-c", f"if True:\n{script}"]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0
    assert re.fullmatch(said, done.stderr)
    return done.stdout.strip()


def tophat(radius, workers=None):
    return mc.white_tophat(IMAGE, disk(radius), workers=workers, device="cpu")


def test_many_callers_at_once_equal_one_thread():
    radii = [*range(1, 13)] * 3
    with ThreadPoolExecutor(6) as callers:
        results = list(callers.map(tophat, radii))
    for radius, result in zip(radii, results, strict=True):
        assert_same(result, tophat(radius, workers=1))


@pytest.mark.parametrize("shape", [(70, 80, 3), (200, 5)])
def test_a_short_last_axis_is_not_the_row(shape):
    image, footprint = noise(shape, "u1"), np.tri(3)[..., None] if len(shape) > 2 else np.tri(3)
    order = walking_order(shape, image.strides, tuple(range(len(shape))))
    assert shape[order[-1]] >= 80
    assert_same(mc.opening(image, footprint), definitions.apply("opening", image, footprint))


def test_an_intermediate_is_not_lent_while_a_view_of_it_lives():
    shape, dtype = (1024, 1024), np.dtype("u2")
    view = buffers.intermediate(shape, dtype)[3:]
    assert not np.shares_memory(view, buffers.intermediate(shape, dtype))
    address = view.ctypes.data
    del view
    assert buffers.intermediate(shape, dtype)[3:].ctypes.data == address


def test_workers_caps_the_threads(monkeypatch):
    seen, scratch = set(), engine.scratch
    monkeypatch.setattr(engine, "scratch", lambda n: seen.add(threading.get_ident()) or scratch(n))
    tophat(20, workers=1)
    assert seen == {threading.get_ident()}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_child():
    expected = tophat(9)
    with multiprocessing.get_context("fork").Pool(1) as child:
        assert_same(child.apply_async(tophat, (9,)).get(timeout=60), expected)


@pytest.mark.slow
def test_call_while_the_interpreter_exits():
    script = """
    import atexit, numpy, morphchain
    image = numpy.ones((2000, 2000), "u2")
    morphchain.erosion(image)
    atexit.register(lambda: print(morphchain.erosion(image).sum()))"""
    assert python(script) == "4000000"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "dtype", "footprint", "megabytes"),
    [
        ((8192, 4096), "u2", disk(50), 32),
        ((8192, 4096), ">u2", np.tri(9), 32),
        ((8192, 4096), "f2", disk(3), 32),
        ((8192, 8192), "?", disk(9, decomposition="sequence"), 32),
        ((64, 256, 256), "u2", ball(10), 128),
        ((80, 80, 80), "?", np.ones((40, 40, 40)), 8),
    ],
)
def test_memory_is_the_output_and_little_more(shape, dtype, footprint, megabytes):
    image = np.zeros(shape, dtype)
    mc.white_tophat(image[(slice(4),) * image.ndim], device="cpu")  # compiles
    tracemalloc.start()
    try:
        mc.white_tophat(image, footprint, workers=2, device="cpu")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak <= image.nbytes + (megabytes << 20)


def test_a_helper_that_comes_too_late_keeps_no_array_in_memory():
    pixels = np.zeros(3)
    is_kept = weakref.ref(pixels)
    may_go_on = threading.Event()
    for _ in range(threads.thread_count(None)):
        threads._pool().submit(may_go_on.wait)
    try:
        threads.each(pixels.fill, [1, 2], threads=2)
        del pixels
        assert is_kept() is None
    finally:
        may_go_on.set()


@pytest.mark.parametrize(("shares", "count"), [(0, 1), (1, 1), (2, 2), (4, 4), (32, 11), (128, 22)])
def test_the_threads_grow_with_the_root_of_the_work(shares, count):
    assert threads.worth_waking(shares) == count


@pytest.mark.parametrize(("shape", "dtype"), [((2**31 + 100,), "u1"), ((46400, 46400), "?")])
@pytest.mark.slow
def test_more_pixels_than_an_int_counts(shape, dtype):
    image = np.zeros(shape, dtype)
    image[(-3,) * image.ndim] = 1
    result = mc.dilation(image, np.ones((3,) * image.ndim), device="cpu")
    assert result[(slice(-4, -1),) * image.ndim].all()
    assert np.count_nonzero(result) == 3**image.ndim


def test_import_loads_nothing_heavy():
    script = """
    import sys, morphchain
    from morphchain import morphology
    print({"cupy", "numba", "skimage", "scipy", "qtpy", "PyQt6", "PySide6"} & set(sys.modules))"""
    assert python(script) == "set()"


@pytest.mark.slow
def test_a_cpu_without_wide_vectors_and_no_folder_for_a_cache():
    script = """
    import numpy, morphchain, scipy.ndimage, tempfile
    def read_only(*arguments, **keywords):
        raise PermissionError
    tempfile.TemporaryFile = read_only
    noise = numpy.random.default_rng(0).random((40, 50))
    for image in (noise, noise > 0.1):
        expected = scipy.ndimage.minimum_filter(image, 5)
        print((morphchain.erosion(image, numpy.ones((5, 5))) == expected).all())"""
    said = "morphchain is compiling .* set NUMBA_CACHE_DIR .*\n"
    assert python(script, said, NUMBA_CPU_NAME="generic").split() == ["True", "True"]


@pytest.mark.slow
def test_a_second_process_compiles_nothing(tmp_path):
    script = """if True:
        import morphchain, numpy
        for image in (numpy.ones((40, 40), "u2"), numpy.ones((40, 40), bool)):
            morphchain.granulometry(morphchain.opening(image, numpy.tri(4)), 1)"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    command = [sys.executable, "-c", script]
    first, second = (subprocess.check_output(command, env=environment) for _ in range(2))
    assert b"data saved" in first
    assert b"data saved" not in second
