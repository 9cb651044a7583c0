"""A long job spreads over processes, and all that holds on threads holds there too."""

import logging
import os
import re
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import forced_spreading
import numpy as np
import pytest
import scenes
import tifffile
from forced_spreading import before_publishing, force, is_running, wait_until, workers_of

from morphchain import batch
from morphchain.batch import spread_summaries, worker_processes
from morphchain.batch.pools import TaskPool
from morphchain.batch.running import spreading, stacking
from morphchain.engines.cuda.gpus import Memory
from morphchain.files import formats

GB = 10**9
FILES = 14
LATE = "plate_A11.tif"  # It comes after the processes have taken over.
STEP = "erosion:radius=1"


@pytest.fixture
def plate(tmp_path):
    (tmp_path / "in").mkdir()
    for seed in range(FILES):
        pixels = scenes.recorded(scenes.nuclei(seed, (90, 100), 7)[0], seed=seed)
        tifffile.imwrite(tmp_path / "in" / f"plate_A{seed + 1:02}.tif", pixels)
    return tmp_path / "in"


def contents(folder):
    """Every file, the hidden ones too."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def told(report):
    return [(end.source, end.status, end.detail, end.notes) for end in report.outcomes]


def on_threads(plate):
    assert not batch.run(plate, plate.parent / "threads", STEP).failed
    return contents(plate.parent / "threads")


def pool(cores, memory=64 * GB):
    return TaskPool(None, True, min(cores, 8), cores, memory)


@pytest.mark.parametrize(
    ("cores", "memory", "tasks", "gpu", "expected"),
    [
        (4, 8 * GB, 1000, None, (4, 1, 1)),
        (16, 64 * GB, 1000, None, (16, 1, 1)),
        (128, 256 * GB, 1000, None, (32, 4, 1)),
        (16, 64 * GB, 20, None, (10, 1, 1)),
        (16, 64 * GB, 15, None, None),
        (16, 5 * GB, 1000, None, (7, 2, 1)),
        (16, 2 * GB, 1000, None, None),
        (16, 64 * GB, 1000, Memory(78 * GB, 2 * GB), (8, 2, 1)),
        (64, 64 * GB, 1000, Memory(78 * GB, 2 * GB), (8, 4, 2)),
        (16, 64 * GB, 1000, Memory(6 * GB, 2 * GB), (4, 2, 2)),
        (16, 64 * GB, 1000, Memory(2 * GB, 2 * GB), None),
    ],
)
def test_a_plan_keeps_within_the_cores_and_both_memories(cores, memory, tasks, gpu, expected):
    plan = spreading.plan_for(pool(cores, memory), tasks, GB // 5, gpu, spreading.MOST_PROCESSES)
    assert (plan and plan[:3]) == expected
    if plan:
        assert plan.processes * plan.tasks_each * plan.threads <= cores
        assert plan.processes * (plan.tasks_each * plan.memory + 0.3 * GB) <= memory
        assert plan.memory >= GB // 5
    if plan and gpu:
        assert plan.processes * (plan.gpu_memory + 0.6 * GB) < gpu.free
        assert plan.gpu_memory >= plan.tasks_each * gpu.taken / 8


def test_only_a_job_that_writes_and_has_long_to_go_spreads(monkeypatch):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(spreading, "time", clock)
    pace = spreading.Pace()

    def is_long_after(seconds, tasks, left, has_written=True):
        clock.now += seconds
        for _ in range(tasks):
            pace.add(has_written)
        return pace.is_long(left)

    assert not is_long_after(60, 10, 10_000, has_written=False)
    assert not is_long_after(15, 8, 10_000)  # The compiler has held up all the first tasks.
    assert not is_long_after(0.25, 10, 10_000)
    assert not is_long_after(0.25, 13, 200)
    assert is_long_after(1, 20, 200)


def test_a_short_job_starts_no_process_on_any_machine(plate, monkeypatch):
    monkeypatch.setattr("morphchain.batch.pools.thread_count", lambda workers: 64)
    started = []
    monkeypatch.setattr(worker_processes, "start_python", lambda *a, **k: started.append(a))
    on_threads(plate)
    assert not started


@pytest.mark.parametrize(("name", "value"), [("frozen", True), ("executable", "/opt/Fiji/fiji")])
def test_a_program_that_is_not_python_is_never_started_again(plate, monkeypatch, name, value):
    plans = force(monkeypatch.setattr)
    monkeypatch.setattr(sys, name, value, raising=False)
    on_threads(plate)
    assert not plans


def test_a_container_that_may_use_one_core_stays_on_threads(plate, monkeypatch):
    allowed_cores = spreading.allowed_cores
    plans = force(monkeypatch.setattr)
    monkeypatch.setattr(spreading, "allowed_cores", allowed_cores)
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)
    on_threads(plate)
    assert not plans


def test_little_memory_keeps_a_job_on_threads(plate, monkeypatch):
    plans = force(monkeypatch.setattr)
    assert not batch.run(plate, plate.parent / "out", STEP, memory="500MB").failed
    assert not plans


@pytest.mark.parametrize("format", formats.WRITERS)
def test_no_format_takes_a_byte_from_the_clock_or_the_process(plate, format):
    for name in "ab":
        assert not batch.run(plate / LATE, plate.parent / name, STEP, format=format).failed
    assert contents(plate.parent / "a") == contents(plate.parent / "b")


def test_each_ome_tiff_still_has_a_uuid_of_its_own(plate):
    batch.count(plate / "*A0[12].tif", plate.parent / "out", radius=7, ring=2, format="ome-tiff")
    comments = map(tifffile.tiffcomment, plate.parent.glob("out/**/*.tif"))
    assert len({re.search('UUID="urn:uuid:(.{36})"', xml)[1] for xml in comments}) == 4


@pytest.mark.slow
def test_a_count_gives_the_same_bytes_and_says_the_same(plate, monkeypatch, caplog):
    (plate / "plate_A13.tif").write_bytes(b"II*\0 and no more")
    options = {"radius": 7, "ring": 0.4, "device": "cpu"}
    expected = batch.count(plate, plate.parent / "threads", **options)
    assert any("ring" in note for note in expected.notes)
    talking = """
        print("a library prints", flush=True)
        warnings.warn("a library warns", UserWarning)
        logging.getLogger("morphchain").warning("said once")
        logging.getLogger("silenced").warning("not wanted")
        logging.getLogger("library").warning("%d", os.getpid())"""
    force(monkeypatch.setattr, before_publishing(talking))
    monkeypatch.setattr(logging.getLogger("silenced"), "level", logging.ERROR)
    with pytest.warns(UserWarning, match="a library warns"):
        report = batch.count(plate, plate.parent / "out", **options)
    assert contents(plate.parent / "out") == contents(plate.parent / "threads")
    assert told(report) == told(expected)
    pids = [record.msg for record in caplog.records if record.name == "library"]
    assert (len(set(pids)), len(pids) > FILES / 2) == (2, True)
    assert (caplog.messages.count("said once"), "not wanted" in caplog.text) == (1, False)
    assert not workers_of()


AFTER_ONE_TASK = """
import os
from morphchain.batch import spread_summaries
results_of = spread_summaries._results_of
def planted(*arguments):
    spread_summaries._results_of = lambda *_: os._exit(3)
    return results_of(*arguments)
spread_summaries._results_of = planted
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "answers"),
    [("", range(15, 30)), (AFTER_ONE_TASK, (1, 2)), ("raise SystemExit", (0,))],
)
def test_processes_that_share_the_tables_and_the_report_give_the_same_bytes(
    plate, monkeypatch, fault, answers
):
    (plate / "plate_A14.tif").rename(plate / "in no well.tif")
    monkeypatch.setattr("morphchain.batch.report.page._MOST_EMBEDDED", 3)
    options = {"radius": 7, "positive": "area>150", "device": "cpu"}
    expected = batch.count(plate, plate.parent / "threads", **options)
    futures = []

    class Started(worker_processes.WorkerProcesses):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            wait_until(lambda: not self.is_starting)

        def submit(self, *arguments):
            futures.append(super().submit(*arguments))
            wait_until(futures[-1].done)
            return futures[-1]

    force(monkeypatch.setattr, fault)
    monkeypatch.setattr(spreading, "MOST_PROCESSES", 0)
    monkeypatch.setattr(spread_summaries, "_FEWEST_STORED_BYTES", 0)
    monkeypatch.setattr(spread_summaries, "_ITEMS_A_TASK", 1)
    monkeypatch.setattr(spread_summaries, "WorkerProcesses", Started)
    report = batch.count(plate, plate.parent / "out", **options)
    assert contents(plate.parent / "out") == contents(plate.parent / "threads")
    assert (told(report), report.objects) == (told(expected), expected.objects)
    assert sum(not future.exception() for future in futures) in answers
    assert not workers_of()


@pytest.mark.slow
def test_an_input_too_large_for_a_process_waits_for_the_threads(plate, monkeypatch):
    tifffile.imwrite(plate / LATE, np.eye(1000, dtype="u2"), compression="zlib")
    expected = on_threads(plate)
    plans = force(monkeypatch.setattr, before_publishing(f"assert target.name != {LATE!r}"))
    monkeypatch.setattr(
        "morphchain.batch.running.schedule.LargeImage", None
    )  # It fits there without tiles.
    assert not batch.run(plate, plate.parent / "out", STEP, memory="604MB").failed
    assert plans[0].memory == 2_000_000
    assert contents(plate.parent / "out") == expected


@pytest.mark.slow
def test_a_worker_that_is_killed_loses_nothing(plate, monkeypatch):
    expected = on_threads(plate)
    mark = str(plate.parent / "killed")
    once = f"if not os.path.exists({mark!r}): os.mkdir({mark!r}); os.kill(os.getpid(), 9)"
    force(monkeypatch.setattr, before_publishing(once))
    assert not batch.run(plate, plate.parent / "out", STEP).failed
    assert Path(mark).exists()
    assert contents(plate.parent / "out") == expected
    assert not workers_of()


@pytest.mark.slow
def test_a_file_that_crashes_its_process_fails_alone(plate, monkeypatch):
    expected = on_threads(plate)
    del expected[Path(LATE)]
    force(monkeypatch.setattr, before_publishing(f"if target.name == {LATE!r}: os._exit(7)"))
    (failed,) = batch.run(plate, plate.parent / "out", STEP).failed
    assert failed.source.name == LATE
    assert failed.detail == "its process has died, with the exit status 7"
    assert contents(plate.parent / "out") == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("sys.exit(3)", "exit status 3"),
        pytest.param(
            "import morphchain as m; m.__version__ = '9'",
            "another morphchain",
            marks=pytest.mark.sweep,
        ),
        (None, "python-that-is-gone|cannot find|not found"),
    ],
)
def test_processes_that_cannot_start_leave_the_job_to_threads(
    plate, monkeypatch, caplog, fault, cause
):
    expected = on_threads(plate)
    plans = force(monkeypatch.setattr, fault)
    if not fault:
        monkeypatch.setattr(sys, "executable", str(plate / "python-that-is-gone"))
    with caplog.at_level(logging.INFO, "morphchain.batch"):
        assert not batch.run(plate, plate.parent / "out", STEP).failed
    assert len(plans) == 1
    assert re.search(f"stays in one process.*({cause})", caplog.text)
    assert contents(plate.parent / "out") == expected


@pytest.mark.slow
def test_a_full_disk_in_a_worker_stops_the_job(plate, monkeypatch):
    force(monkeypatch.setattr, before_publishing("raise OSError(28, 'No space left')"))
    details = [end.detail for end in batch.run(plate, plate.parent / "out", STEP).failed]
    assert sum("No space left. The job stops here" in detail for detail in details) == 1
    assert "the job has stopped before it" in details
    assert not list(plate.parent.glob("out/.*"))
    assert not workers_of()


# It has no guard against being imported, and notes each time that it runs.
SCRIPT = f"""
import sys
sys.path.append({str(Path(forced_spreading.__file__).parent)!r})
from forced_spreading import before_publishing, force
from morphchain import cli
open("runs", "a").write("once")
force(setattr, before_publishing("os.mkdir(f'busy-{{target.name}}'); time.sleep(%s)" % sys.argv[1]))
sys.exit(cli.main(["run", "in", "-o", "out", "--step", {STEP!r}]))
"""


def busy_script(plate, seconds):
    """Start the script, and give it with its workers once both are about to publish a draft."""
    (plate.parent / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py", str(seconds)]
    job = subprocess.Popen(command, cwd=plate.parent, start_new_session=True)
    wait_until(lambda: len(list(plate.parent.glob("busy-*"))) >= 2 or job.poll() is not None)
    workers = workers_of(job.pid)
    assert len(workers) >= 2
    assert (plate.parent / "runs").read_text() == "once"
    return job, workers


@pytest.mark.slow
def test_workers_end_with_a_parent_that_is_killed(plate):
    expected = on_threads(plate)
    job, workers = busy_script(plate, 100)
    job.kill()
    job.wait()
    wait_until(lambda: not any(map(is_running, workers)), 20)
    assert len(list(plate.parent.glob("out/*.draft"))) == 2
    assert not batch.run(plate, plate.parent / "out", STEP).failed
    assert contents(plate.parent / "out") == expected


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Ctrl-C would reach the tests' own console")
def test_ctrl_c_finishes_what_has_begun_and_leaves_nothing_behind(plate):
    expected = on_threads(plate)
    job, workers = busy_script(plate, 1)
    os.killpg(job.pid, signal.SIGINT)  # as a terminal does
    assert job.wait(60) == 130
    assert not any(map(is_running, workers))
    written = contents(plate.parent / "out")
    assert written.items() < expected.items()
    begun = {Path(path.name.removeprefix("busy-")) for path in plate.parent.glob("busy-*")}
    assert begun <= written.keys()


WITH_A_GPU = """
from emulator import emulated_gpus
emulating = emulated_gpus(starts=%s)
machine = emulating.__enter__()
"""


@pytest.mark.emulated
@pytest.mark.parametrize(
    "takes_more_contexts", [True, pytest.param(False, marks=pytest.mark.sweep)]
)
def test_processes_share_a_gpu(plate, machine, monkeypatch, caplog, takes_more_contexts):
    job = partial(batch.run, plate, pipeline="threshold", measure=True)
    expected = job(plate.parent / "cpu", device="cpu")
    machine.memory_limit = 4 * GB
    says = "logging.getLogger('gpu').warning('%d %d', machine.memory_limit, len(machine.launches))"
    force(monkeypatch.setattr, WITH_A_GPU % takes_more_contexts + before_publishing(says))
    monkeypatch.setattr(stacking, "_MOST_FIELDS", 1)
    report = job(plate.parent / "gpu", device="cuda")
    assert contents(plate.parent / "gpu") == contents(plate.parent / "cpu")
    assert told(report) == told(expected)
    said = [record.msg.split() for record in caplog.records if record.name == "gpu"]
    assert bool(said) == takes_more_contexts
    assert all(0.9 * GB < int(limit) <= GB and int(launches) > 5 for limit, launches in said)
