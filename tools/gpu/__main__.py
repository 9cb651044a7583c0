"""Check and time this checkout on a real GPU within ten minutes, and write one report."""

import argparse
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

from tools.gpu import ROOT, WORK_FOLDER, wheels
from tools.gpu.running import Lane, Run, Stage

# These run side by side. The timings come afterwards, when they have the machine to themselves.
CHECKS = ("doctor", "tests", "sanitizer", "stress", "count")
_SHARE_FOR_CHECKS = 0.55  # of the time
_SANITIZER_TOOLS = ("memcheck", "synccheck", "initcheck", "racecheck")
_CORES_FOR_OTHER_CHECKS = 5
_MOST_PYTEST_WORKERS = 9  # each takes some of the GPU's memory

# A test runs on a GPU if it is marked so, or takes one of the `run` fixtures of tests/conftest.py.
_GPU_TEST = re.compile(r"mark\.gpu\b|def test\w*\([^)]*\brun(_\w+)?\b")


def main(arguments: list[str] | None = None) -> int:
    """Run the stages that are asked for, and return 0 if all of them pass."""
    options = _parser().parse_args(arguments)
    run = Run(options.report, WORK_FOLDER / "logs", _environment(options.offline))
    end_of_checks = options.seconds
    if "timings" in options.stages:
        end_of_checks *= _SHARE_FOR_CHECKS

    is_ready = all(run.stage(stage, end_of_checks) for stage in _preparations(options))
    if is_ready:
        checks = [_lane(name, options) for name in CHECKS if name in options.stages]
        run.side_by_side(checks, end_of_checks)
        if "timings" in options.stages:
            run.side_by_side([_lane("timings", options)], options.seconds)
    print(f"{run.verdict()} The report is {options.report}")
    return 0 if run.has_passed() else 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m tools.gpu",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    stages = [*CHECKS, "timings"]
    add = parser.add_argument
    add("--stages", nargs="+", choices=stages, default=stages, help="those to run")
    add("--report", type=Path, default=WORK_FOLDER / "report.md", help="the file to write")
    add("--offline", action="store_true", help="first install the checkout, and the wheels in .whl")
    add("--seconds", type=float, default=560, help="the time for all stages together")
    add("--side", type=int, default=2048, help="of the large images, in pixels")
    add("--repeats", type=int, default=20, help="of each call on a large image")
    add("--pytest", default="", help='further arguments for it, as in --pytest="-k label"')
    return parser


def _environment(is_offline: bool) -> dict[str, str]:
    """Give the environment of every stage."""
    environment = os.environ | {
        "PYTHONUNBUFFERED": "1",  # so that a stage which is killed has written its log
        "PYTHONFAULTHANDLER": "1",
        "PYTHONDONTWRITEBYTECODE": "",
        # Many processes share the cores, and none of them has a use for these libraries' threads.
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    if is_offline:
        folders = [str(wheels.SITE_FOLDER), environment.get("PYTHONPATH", "")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
        # The installed files are replaced at each run, so Numba's code is kept apart from them.
        environment.setdefault("NUMBA_CACHE_DIR", str(WORK_FOLDER / "numba"))
    return environment


def _python(module: str, *arguments: object) -> list[str]:
    """Make the command that runs a module with this same Python."""
    return [sys.executable, "-m", module, *map(str, arguments)]


def _preparations(options: argparse.Namespace) -> list[Stage]:
    """List the stages without which no other means anything."""
    # With no GPU the doctor would find nothing wrong, and pytest would skip every test.
    find_gpu = Stage("machine", _python("tools.gpu.machine"))
    if options.offline:
        return [Stage("install", _python("tools.gpu.wheels", "install")), find_gpu]
    return [find_gpu]


def _lane(name: str, options: argparse.Namespace) -> Lane:
    """List the stages that go by this name on the command line."""
    sizes = options.side, options.repeats
    match name:
        case "doctor":
            return [Stage(name, _python("morphchain", "doctor"))]
        case "tests":
            return [Stage(name, _pytest_command(shlex.split(options.pytest)))]
        case "sanitizer":
            return _sanitizer_stages()
        case "stress":
            return [Stage(name, _python("tools.gpu.stress", *sizes))]
        case "count":
            return [Stage(name, _python("tools.gpu.count", options.side // 2))]
        case _:
            return [
                Stage("doctor's table", _python("tools.gpu.timings", "table", *sizes)),
                Stage("times by events", _python("tools.gpu.timings", "events", *sizes)),
                Stage("whole plates", _python("tools.gpu.plates", options.side)),
            ]


def gpu_test_files() -> list[str]:
    """List the files that have tests for a GPU.

    pytest is given only these, since others need napari or the vendors' readers to be collected.
    """
    return [
        path.relative_to(ROOT).as_posix()
        for path in sorted(ROOT.glob("tests/**/test_*.py"))
        if _GPU_TEST.search(path.read_text(encoding="utf-8"))
    ]


def _pytest_command(further_arguments: list[str]) -> list[str]:
    spare_cores = len(os.sched_getaffinity(0)) - _CORES_FOR_OTHER_CHECKS
    workers = min(max(spare_cores, 0), _MOST_PYTEST_WORKERS)  # with 0, pytest runs them itself
    return _python(
        "pytest",
        "-m",
        "gpu",
        f"--numprocesses={workers}",
        "--verbose",  # so that a run which is cut short still names what has passed
        "--override-ini=faulthandler_timeout=180",  # and shows where a test hangs
        "--tb=short",
        "--durations=15",
        "--continue-on-collection-errors",
        "--deselect=tests/cli/test_doctor.py::test_a_real_gpu_passes",  # it has its own stage
        *further_arguments,
        *gpu_test_files(),
    )


def _sanitizer_stages() -> Lane:
    """Run every kernel under each tool of NVIDIA's compute-sanitizer, if that is installed."""
    toolkit = Path(os.environ.get("CUDA_PATH", "/usr/local/cuda"), "bin")  # NVIDIA's default
    sanitizer = shutil.which("compute-sanitizer") or shutil.which("compute-sanitizer", path=toolkit)
    if sanitizer is None:
        return [Stage("sanitizer", [], skipped_since="compute-sanitizer is not installed")]
    stages = []
    for tool in _SANITIZER_TOOLS:
        command = [sanitizer, "--tool", tool, "--error-exitcode", "9", "--print-limit", "20"]
        # CuPy asks the driver for things that it may refuse, which is no fault of a kernel.
        command += ["--report-api-errors", "no"]
        if tool == "racecheck":
            # This kernel races in shared memory on purpose. That is safe, as levels only fall.
            command += ["--kernel-name-exclude", "kne=relax"]
        stages.append(Stage(tool, command + _python("tools.gpu.every_kernel")))
    return stages


if __name__ == "__main__":
    sys.exit(main())
